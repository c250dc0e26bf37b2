"""A hidden Markov model: filtering, prediction, smoothing and the best sequence.

All of it is done with logarithms. A state that has been a million times less likely for a thousand
steps is still there when the evidence turns its way.
"""

import math
from typing import Any

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.jit import kernel


class Transition:
    """P(next | now), from a matrix with a row for each state now, or its entries by (now, next).

    It need not be square, so states may come and go. A step costs its number of nonzero entries.
    """

    def __init__(self, matrix: Any) -> None:
        if isinstance(matrix, dict):
            (sources, targets), chances = np.array([*matrix]).T, np.array([*matrix.values()])
            self.before, self.after = int(sources.max()) + 1, int(targets.max()) + 1
        else:
            matrix = np.asarray(matrix)
            sources, targets = np.nonzero(matrix)
            chances = matrix[sources, targets]
            self.before, self.after = matrix.shape
        self.sources, self.targets = sources.astype(np.int64), targets.astype(np.int64)
        self.logs = _logs(chances, "transition")
        if not np.allclose(np.bincount(self.sources, chances, self.before), 1.0):
            raise ValueError("Each row of a transition must sum to 1.")

    def forward(self, log_belief: Floats) -> Floats:
        """The sum over states now of P(next | now) times the belief, in logarithms."""
        if len(log_belief) != self.before:
            raise ValueError(f"The transition has {self.before} rows for {len(log_belief)} states.")
        return _log_sums(log_belief, self.sources, self.targets, self.logs, self.after)

    def backward(self, log_message: Floats) -> Floats:
        """The sum over next states of P(next | now) times the message, in logarithms."""
        return _log_sums(log_message, self.targets, self.sources, self.logs, self.before)


class HiddenMarkov:
    """A belief over states. Call `advance` for each step of time, and `observe` for its evidence.

    Time 0 is that of the `prior`. With `remember`, every step is kept for `smooth` and
    `best_sequence`; without it, memory stays constant.
    """

    def __init__(self, prior: Floats, remember: bool = True) -> None:
        logs = _logs(prior, "prior")
        if (total := _log_sum(logs)) == -math.inf:
            raise ValueError("The prior must give some state a chance.")
        self.log_belief = logs - total
        self._remember = remember
        self._transitions: list[Transition] = []
        # One for each time: its likelihood, and at time 0 the prior as well.
        self._evidence = [self.log_belief]

    @property
    def belief(self) -> Floats:
        """Filtering: P(state now | evidence so far)."""
        return _chances(self.log_belief)

    def advance(self, transition: Any) -> None:
        """Move on one step. Give a `Transition` rather than a matrix to prepare it only once."""
        step = _prepared(transition)
        self.log_belief = step.forward(self.log_belief)
        if self._remember:
            self._transitions.append(step)
            self._evidence.append(np.zeros(step.after))

    def observe(self, likelihood: Floats) -> float:
        """Take in P(evidence | state), and return log P(evidence | earlier evidence).

        Evidence that no possible state explains gives minus infinity, and is left out.
        """
        logs = _logs(likelihood, "likelihood")
        if logs.shape != self.log_belief.shape:
            raise ValueError(
                f"There are {logs.size} likelihoods for {len(self.log_belief)} states."
            )
        total = _log_sum(self.log_belief + logs)
        if total > -math.inf:
            self.log_belief = self.log_belief + logs - total
            if self._remember:
                self._evidence[-1] = self._evidence[-1] + logs - total
        return total

    def predict(self, transition: Any, steps: int = 1) -> Floats:
        """Prediction: P(state `steps` ahead | evidence so far). The belief stays as it is."""
        step, log_belief = _prepared(transition), self.log_belief
        for _ in range(steps):
            log_belief = step.forward(log_belief)
        return _chances(log_belief)

    def smooth(self) -> list[Floats]:
        """Smoothing: P(state | all evidence) at each time, by forward and backward messages."""
        steps = self._steps()
        forwards = [self._evidence[0]]
        for transition, evidence in steps:
            forwards.append(transition.forward(forwards[-1]) + evidence)
        backwards: list[Floats] = [np.zeros(len(self.log_belief))]
        for transition, evidence in reversed(steps):
            backwards.append(transition.backward(backwards[-1] + evidence))
        products = map(np.add, forwards, reversed(backwards))
        return [_chances(product) for product in products]

    def best_sequence(self) -> Ints:
        """The likeliest sequence of states from time 0: filtering with a maximum (Viterbi)."""
        scores, origins = self._evidence[0], []
        for step, evidence in self._steps():
            scores, origin = _maxima(scores, step.sources, step.targets, step.logs, step.after)
            scores += evidence
            origins.append(origin)
        states = [int(np.argmax(scores))]
        for origin in reversed(origins):
            states.append(int(origin[states[-1]]))
        return np.array(states[::-1])

    def _steps(self) -> list[tuple[Transition, Floats]]:
        if not self._remember:
            raise ValueError("The past was not kept. Build the model with remember=True.")
        return list(zip(self._transitions, self._evidence[1:], strict=True))


def _prepared(transition: Any) -> Transition:
    return transition if isinstance(transition, Transition) else Transition(transition)


def _logs(chances: Floats, what: str) -> Floats:
    chances = np.asarray(chances, np.float64)
    if not ((chances >= 0.0) & (chances < math.inf)).all():
        raise ValueError(f"The {what} must be finite and not negative.")
    with np.errstate(divide="ignore"):
        return np.log(chances)


def _chances(logs: Floats) -> Floats:
    return np.asarray(np.exp(logs - _log_sum(logs)))


def _log_sum(logs: Floats) -> float:
    peak = float(logs.max(initial=-math.inf))
    return peak if peak == -math.inf else peak + math.log(np.exp(logs - peak).sum())


@kernel
def _maxima(
    scores: Floats, sources: Ints, targets: Ints, logs: Floats, size: int
) -> tuple[Floats, Ints]:
    """For each target, the largest of a source's score plus their link's, and that source."""
    best, origins = np.full(size, -math.inf), np.zeros(size, np.int64)
    for k in range(len(logs)):
        score = scores[sources[k]] + logs[k]
        if score > best[targets[k]]:
            best[targets[k]], origins[targets[k]] = score, sources[k]
    return best, origins


@kernel
def _log_sums(scores: Floats, sources: Ints, targets: Ints, logs: Floats, size: int) -> Floats:
    """The same with a sum for the maximum. Each target is scaled by its own largest term."""
    best, _ = _maxima(scores, sources, targets, logs, size)
    sums = np.zeros(size)
    for k in range(len(logs)):
        if best[targets[k]] > -math.inf:
            sums[targets[k]] += math.exp(scores[sources[k]] + logs[k] - best[targets[k]])
    for i in range(size):
        if sums[i] > 0.0:
            best[i] += math.log(sums[i])
    return best
