from itertools import product

import numpy as np
import pytest

from dun_slam.inference.hmm import HiddenMarkov, Transition

LANES = np.array(((0.7, 0.3), (0.3, 0.7)))
YELLOW = np.array((0.9, 0.2))


def test_the_lectures_sleepy_driver():
    model = HiddenMarkov(np.array((0.5, 0.5)))
    model.advance(LANES)
    assert model.observe(YELLOW) == pytest.approx(np.log(0.55))
    assert model.belief[0] == pytest.approx(0.818, abs=5e-4)
    assert model.predict(LANES)[0] == pytest.approx(0.627, abs=5e-4)
    assert model.predict(LANES, 60) == pytest.approx((0.5, 0.5))
    model.advance(LANES)
    model.observe(YELLOW)
    assert model.belief[0] == pytest.approx(0.883, abs=5e-4)
    assert model.smooth()[1][0] == pytest.approx(0.883, abs=5e-4)
    assert model.best_sequence().tolist() == [0, 0, 0]


@pytest.mark.parametrize("form", [np.asarray, lambda m: dict(np.ndenumerate(m)), Transition])
@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_enumeration_as_states_come_and_go(seed, form):
    random = np.random.default_rng(seed)
    sizes = random.integers(2, 5, 6)
    prior, likelihoods = random.dirichlet(np.ones(sizes[0])), [random.random(n) for n in sizes]
    matrices = []
    model = HiddenMarkov(prior)
    evidence = model.observe(likelihoods[0])
    for time in range(1, len(sizes)):
        matrix = random.random(sizes[time - 1 : time + 1])
        matrix[matrix < 0.5 * matrix.max(axis=1, keepdims=True)] = 0.0
        matrices.append(matrix / matrix.sum(axis=1, keepdims=True))
        model.advance(form(matrices[-1]))
        evidence += model.observe(likelihoods[time])

    joint = np.zeros(sizes)
    for path in product(*map(range, sizes)):
        moves = [matrix[path[k], path[k + 1]] for k, matrix in enumerate(matrices)]
        fits = [likelihood[state] for likelihood, state in zip(likelihoods, path, strict=True)]
        joint[path] = prior[path[0]] * np.prod(moves) * np.prod(fits)
    assert evidence == pytest.approx(np.log(joint.sum()))
    assert tuple(model.best_sequence()) == np.unravel_index(joint.argmax(), sizes)
    marginals = [np.moveaxis(joint, k, 0).reshape(n, -1).sum(axis=1) for k, n in enumerate(sizes)]
    for smoothed, marginal in zip(model.smooth(), marginals, strict=True):
        assert smoothed == pytest.approx(marginal / joint.sum())
    assert model.belief == pytest.approx(marginals[-1] / joint.sum())


def test_a_state_far_below_the_smallest_float_can_still_win():
    model, stay = HiddenMarkov(np.ones(2)), Transition(np.eye(2))
    for likelihood in [(1e-200, 1e-206)] * 1000 + [(1e-6, 1.0)] * 1001:
        model.advance(stay)
        model.observe(np.array(likelihood))
    assert model.belief[0] == pytest.approx(1e-6, rel=1e-3)
    assert model.smooth()[500][0] == pytest.approx(1e-6, rel=1e-3)
    assert model.best_sequence().all()


def test_impossible_evidence_is_left_out():
    model = HiddenMarkov(np.array((1.0, 0.0)))
    assert model.observe(np.array((0.0, 1.0))) == -np.inf
    assert model.belief.tolist() == model.smooth()[0].tolist() == [1.0, 0.0]


def test_a_forgetful_model_filters_but_does_not_smooth():
    model = HiddenMarkov(np.ones(2), remember=False)
    model.advance(LANES)
    model.observe(YELLOW)
    assert model.belief[0] == pytest.approx(9 / 11)
    with pytest.raises(ValueError, match="remember=True"):
        model.smooth()


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda model: HiddenMarkov(np.zeros(2)), "give some state a chance"),
        (lambda model: model.advance(LANES * 2), "must sum to 1"),
        (lambda model: model.advance([[1.5, -0.5], [0, 1]]), "transition must be finite and not"),
        (lambda model: model.advance(np.eye(3)), "3 rows for 2 states"),
        (lambda model: model.observe(np.ones(1)), "1 likelihoods for 2 states"),
        (lambda model: model.observe(np.array((np.nan, 1))), "likelihood must be finite"),
    ],
)
def test_misuse_is_named(misuse, words):
    with pytest.raises(ValueError, match=words):
        misuse(HiddenMarkov(np.ones(2)))
