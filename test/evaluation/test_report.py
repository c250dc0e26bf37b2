"""The report draws every kind of run, truthfully, and keeps the user's text as text."""

import re

import cv2
import matplotlib
import numpy as np
import pytest
from support.pages import Page

from dun_slam.config.context import Context
from dun_slam.estimators.base import Estimator
from dun_slam.evaluation.report import shapes
from dun_slam.evaluation.report.events import find_closures
from dun_slam.evaluation.report.page import render_report
from dun_slam.evaluation.report.top_view import draw_top_view
from dun_slam.evaluation.results import EstimatorResult, Event, RunResult
from dun_slam.evaluation.wording import length
from dun_slam.geometry import se2
from dun_slam.odometry.odometry import Odometry
from dun_slam.records import Estimate, Finding, Gaussians, State, Trajectory
from dun_slam.sim.simulation import Simulation

ANGLES = np.linspace(0, 2.2 * np.pi, 300)
CIRCLE = np.column_stack((2 * np.sin(ANGLES), 2 - 2 * np.cos(ANGLES), ANGLES))
STAMPS = 10**18 + np.arange(300) * 10**8
TRUTH = Trajectory(STAMPS, se2.to_spatial(CIRCLE + np.array((5.0, 1.0, 0.0))))


class Replay(Estimator):
    """Answers with what it was given."""

    def __init__(self, trajectory, sigma, planar, marks):
        super().__init__(Context())
        self.trajectory, self.sigma, self.planar, self.marks = trajectory, sigma, planar, marks

    def gaussians(self, points):
        axes = 2 if self.planar else 3
        return Gaussians(
            points[:, :axes], np.tile(self.sigma**2 * np.eye(axes), (len(points), 1, 1))
        )

    def update(self, step):
        raise NotImplementedError

    def path(self, limit=None):
        return self.trajectory

    def pose_ellipses(self, limit=None):
        return self.gaussians(self.trajectory.poses)

    def landmarks(self):
        return self.gaussians(np.random.default_rng(0).uniform(-2, 3, (self.marks, 3)))


def run(name="dun", frames=300, lost=(), sigmas=0.002, planar=True, marks=0):
    sigmas, rows = np.broadcast_to(sigmas, frames), se2.to_spatial(CIRCLE)
    estimates = [
        Estimate(
            int(STAMPS[i]), State.LOST if i in lost else State.TRACKING, se2.as_pose(CIRCLE[i]),
            sigmas[i] ** 2 * np.eye(3), rows[i], sigmas[i] ** 2 * np.eye(6),
        )
        for i in range(frames)
    ]  # fmt: skip
    kept = [i for i in range(frames) if i not in lost]
    trajectory = Trajectory(STAMPS[kept], rows[kept])
    estimator = Replay(trajectory, sigmas.max(initial=0.0), planar, marks)
    return EstimatorResult(name, estimator, estimates, trajectory, np.full(frames, 1e-3))


def result(*runs, name="drive", truth=None, **more):
    for each in runs if truth else ():
        each.score(truth)
    frames = len(runs[0].estimates)
    return RunResult(name, {"rate": 10.0}, {r.name: r for r in runs}, frames, truth=truth, **more)


def page_of(result):
    return Page(render_report(result))


def layer(plan, label):
    """The points in metres of each line of the one layer with this label."""
    (drawing,) = (each.drawing for each in plan.layers if each.label == label)
    lines = re.findall("M([^h]*)h0", re.findall(' d="([^"]*)"', drawing)[-1])
    return [
        plan.centre + np.reshape(line.split(), (-1, 2)).astype(float) * (1e-3, -1e-3)
        for line in lines
    ]


@pytest.mark.parametrize(
    ("lost", "findings", "verdict"),
    [(30, 0, "good"), (31, 0, "doubtful"), (0, 1, "doubtful"), (150, 0, "doubtful")]
    + [(151, count, "failed") for count in (0, 1)],
)
def test_the_first_estimator_and_the_findings_give_the_verdict(lost, findings, verdict):
    runs = run(lost=range(lost)), run("naive", lost=range(300))
    assert result(*runs, findings=[Finding("lens", 0, "")] * findings).verdict == verdict


def test_the_verdict_and_the_findings_come_first_as_text():
    finding = Finding("mount", int(STAMPS[25]), "Check <script>rig</script>.yaml.")
    page = page_of(result(run(), findings=[finding]))
    top = page.text.partition("of frames tracked")[0]
    assert "|Verdict: doubtful.| dun tracked 300 of 300 frames, with 1 finding.|" in top
    assert f"|mount| |at 2.5 s| {finding.message}|" in top


def test_several_estimators_with_a_truth_and_a_ceiling():
    mapper = run("ekf_slam", marks=4)
    mapper.estimator.correlation = lambda: np.eye(11)
    runs = (run(lost=range(100, 130)), mapper, run("monoslam", planar=False, marks=9))
    context = Context({"ceiling_height": 2.0}, (simulation := Simulation("demo", frames=60)).camera)
    odometry = Odometry(context)
    for frame in simulation:
        odometry.track(frame)
    page = page_of(result(*runs, truth=TRUTH, scenery=odometry.scenery()))
    paths = ["The final paths", "The landmarks in 3D", "The final path of monoslam in 3D"]
    assert list(page.images) == [*paths, "Error", "Uncertainty", "Correlations", "Timing"]
    assert "|dun|90%|0.0 mm|" in page.text
    picture = cv2.imdecode(np.frombuffer(page.ceilings[0], np.uint8), cv2.IMREAD_GRAYSCALE)
    assert np.mean(picture > 60) > 0.1
    for label in ("dun", "ekf_slam", "monoslam", "truth", "coverage", "landmarks of ekf_slam"):
        assert f"|{label}|" in page.text


@pytest.mark.parametrize(
    ("arguments", "images"),
    [
        ({"lost": range(300)}, ["Timing"]),
        ({"frames": 0}, []),
        ({"frames": 1, "sigmas": 0.0}, ["The final paths", "Uncertainty", "Timing"]),
    ],
)
def test_runs_with_little_or_nothing_in_them(arguments, images):
    page = page_of(result(run(**arguments)))
    assert list(page.images) == images
    assert ("No frame was tracked" in page.text) == (len(images) < 2)
    assert "RMS error" not in page.text


def test_one_pose_in_space():
    page = page_of(result(run("monoslam", frames=1, sigmas=0.0, planar=False), truth=TRUTH))
    assert "The final path of monoslam in 3D" in page.images


def test_names_stay_text_whatever_matplotlibrc_says():
    name = 'a <b>&amp; "$\\frac{$" <script>é'
    made = result(run(frames=5), name=name + "\udcff", events=[Event(None, "warning", name)])
    made.parameters["topic"] = name
    with matplotlib.rc_context({"text.usetex": True}):
        page = page_of(made)
    assert page.text.count(name) == 5  # title, heading, subtitle, event and setting


def test_ellipses_are_the_size_that_the_legend_says():
    plan = draw_top_view([run(sigmas=0.002)], None, None)
    ring = layer(plan, "95% ellipses of dun, magnified ×10")[0]
    assert np.hypot(*ring.T) == pytest.approx(10 * 0.002 * 2.4477, abs=1e-4)


def test_an_ellipse_follows_its_covariance():
    covariance = np.array(((4.0, 1.5), (1.5, 1.0)))
    (ring,) = shapes.outlines(Gaussians(np.array([(3.0, 2.0)]), covariance[None]), 1.0) - (3, 2)
    assert np.sum(ring @ np.linalg.inv(covariance) * ring, axis=1) == pytest.approx(5.991, abs=1e-3)


def test_no_line_is_drawn_through_lost_frames():
    assert [len(section) for section in shapes.path_sections(run(lost=range(100, 130)))] == [
        100,
        170,
    ]


def test_each_loss_is_marked_where_the_path_stops():
    plan = draw_top_view([run(lost=[*range(5), *range(100, 130), *range(290, 300)])], None, None)
    assert np.vstack(layer(plan, "lost")) == pytest.approx(CIRCLE[[99, 289], :2], abs=1e-3)
    assert not len(shapes.losses(run()))


def test_a_closure_needs_a_return_and_a_falling_sigma():
    sigmas = np.linspace(0.002, 0.02, 300)
    sigmas[100:] *= 0.4  # a solve, far from any old place
    sigmas[270:] = 0.002
    (closure,) = find_closures(run(sigmas=sigmas))
    assert closure.stamp == STAMPS[270]
    assert "from 10.3 mm to 2.8 mm" in closure.text


def test_only_the_odometry_counts_closures_since_only_those_are_events():
    graph = run()
    graph.estimator.counts = lambda: {"closures_accepted": 127}
    text = page_of(result(graph, odometry_counts={"closures_accepted": 1})).text
    assert "|odometry|closures accepted|1|" in text
    assert "|dun|extra edges used|127|" in text


def test_lengths_suit_their_size():
    values = (0.00171, 0.25, 0.9999, 16.04, 1068.0)
    assert [length(v) for v in values] == ["1.7 mm", "250 mm", "1 m", "16 m", "1.07 km"]
