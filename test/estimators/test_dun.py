"""The default estimator: non-keyframes, the exact solve, and wrong closures."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.estimating import run
from benchmarks.graphs import chi2
from benchmarks.laps import score
from dun_slam.config.context import Context
from dun_slam.estimators.dun import Dun
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.graph import non_keyframes, robust
from dun_slam.io.formats.g2o import read_g2o
from dun_slam.records import PoseChange, Step
from dun_slam.sim.graphs import ROUTES, drive, with_false_closures

NOISE = 1e-6 * np.eye(3)


def altered(steps, alter):
    return [replace(step, changes=tuple(map(alter, step.changes))) for step in steps]


def ahead(stamp, distances, keyframe=False):
    changes = (PoseChange(base, (x, 0.0, 0.0), NOISE) for base, x in distances.items())
    return Step(stamp, keyframe, tuple(changes))


@pytest.mark.parametrize("route", ROUTES)
def test_five_laps_are_as_accurate_as_batch_and_honest(route):
    graphs = [drive(route, 5, seed) for seed in range(20)]
    (squared, final, online), (least, _, _) = (
        np.mean([score(name, graph) for graph in graphs], axis=0) for name in ("dun", "batch")
    )
    assert squared**0.5 <= 1.05 * least**0.5
    assert 0.5 <= final <= 1.5
    assert 0.5 <= online <= 1.5


def test_the_chain_closes_a_loop_before_any_solve_and_non_keyframes_follow():
    steps = [Step(0, True), ahead(1, {0: 1.0}, True), ahead(2, {1: 0.5})]
    dun = Dun(Context())
    for step in [*steps, ahead(3, {1: 1.0, 0: 2.003}, True)]:
        dun.update(step)
    assert dun.counts()["solves"] == 0
    np.testing.assert_allclose(dun.path().poses[:, 0], [0.0, 1.001, 1.501, 2.002])


def test_a_non_keyframe_averages_its_bases_outvotes_a_wrong_one_and_gains_no_confidence():
    dun = Dun(Context())
    for step in (Step(0, True), ahead(1, {0: 0.0}, True), ahead(2, {0: 0.0}, True)):
        dun.update(step)
    estimate = dun.update(ahead(3, {0: 0.1, 1: 0.102, 2: 0.7}))
    assert estimate.pose[0] == pytest.approx(0.101)
    assert estimate.covariance[0, 0] >= NOISE[0, 0]


def test_live_history_is_bounded_but_keeps_the_keyframes(monkeypatch):
    monkeypatch.setattr(non_keyframes, "LIVE_FRAMES", 20)
    dun = Dun(Context(live=True))
    dun.update(Step(0, True))
    for stamp in range(1, 200):
        dun.update(ahead(stamp, {0: 0.01 * stamp}, keyframe=stamp == 50))
    path = dun.finish()
    assert len(path.stamps) <= 22
    assert {0, 50, *range(190, 200)} <= set(path.stamps.tolist())
    np.testing.assert_allclose(path.poses[:, 0], 0.01 * path.stamps)


def test_live_frames_go_on_while_a_solve_is_held_up(monkeypatch):
    graph, dun, release = drive("loop", 3), Dun(Context(live=True)), threading.Event()
    offline, solve, threads = run("dun", graph.steps)[1], robust.solve, []

    def held(*arguments):
        threads.append(threading.current_thread())
        assert release.wait(30)
        return solve(*arguments)

    monkeypatch.setattr(robust, "solve", held)
    for step in graph.steps[:-1]:
        dun.update(step)
    assert dun.counts()["solves"] == 0
    release.set()
    threads[0].join()
    dun.update(graph.steps[-1])
    assert dun.counts()["solves"] == 1
    assert position_errors(dun.path(), graph.truth).rms < 0.01
    np.testing.assert_allclose(dun.finish().poses, offline.poses, atol=1e-6)


@pytest.mark.parametrize("route", ROUTES)
def test_false_closures_are_left_out_and_counted(route):
    graph = drive(route, 3)
    clean = run("dun", graph.steps)[1]
    dun, trajectory, _ = run("dun", with_false_closures(graph.steps, 10))
    assert dun.counts()["closures_rejected"] == 10
    np.testing.assert_allclose(trajectory.poses, clean.poses, atol=1e-5)


def test_a_false_closure_that_nothing_contradicts_at_first_is_outvoted_later():
    steps = drive("loop", 2).steps
    *_, link = sorted(steps[20].changes, key=lambda change: change.base)
    steps[20] = replace(steps[20], changes=(replace(link, covariance=0.25 * np.eye(3)),))
    steps[19:22] = [replace(s, changes=s.changes[:1]) for s in steps[19:22]]
    slipped = PoseChange(steps[19].stamp, (0.3, 0.6, 0.0), NOISE)
    steps[21] = replace(steps[21], changes=(*steps[21].changes, slipped))
    assert run("dun", steps[:40])[0].counts()["closures_rejected"] == 0
    dun, trajectory, _ = run("dun", steps)
    assert dun.counts()["closures_rejected"] == 1
    assert position_errors(trajectory, drive("loop", 2).truth).rms < 0.01


@pytest.mark.parametrize("factor", [5, 30])
def test_true_closures_survive_understated_noise(factor):
    steps = drive("loop", 1.1).steps
    steps = altered(steps, lambda c: replace(c, covariance=c.covariance / factor**2))
    assert run("dun", steps)[0].counts()["closures_rejected"] == 0


def test_closures_that_agree_overcome_a_drift_far_beyond_the_stated_noise():
    def veer(change):
        bias = (0.0, 0.0, 0.015 * change.base_T_frame[0])
        return replace(change, base_T_frame=se2.compose(change.base_T_frame, bias))

    graph = drive("loop", 1.1)
    dun, trajectory, _ = run("dun", altered(graph.steps, veer))
    assert dun.counts()["closures_rejected"] == 0
    assert position_errors(trajectory, graph.truth).rms < 0.05


@pytest.mark.parametrize(("name", "optimum"), [("intel", 45.00), ("M3500", 146.08), ("MIT", 41.21)])
def test_public_graphs_reach_their_optimum(data, name, optimum):
    steps = read_g2o(data / "graphs" / f"{name}.g2o").steps
    assert chi2(run("dun", steps)[1], steps) == pytest.approx(optimum, rel=0.01)
