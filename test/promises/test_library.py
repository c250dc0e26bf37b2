"""The Python API: its names, signatures, fields and examples."""

import inspect
import logging
import shutil

import numpy as np
import pytest

import dun_slam

SIGNATURES = {
    "run_offline": "path, parameters",
    "write_outputs": "result, folder, report=True",
    "load_config": "path",
    "load_calibration": "location",
    "Camera": "width, height, fx, fy, cx, cy, model='plumb_bob', distortion=()",
    "Camera.project": "self, rays",
    "Camera.unproject": "self, pixels",
    "Context": "parameters=..., camera=None, target=None, origin=..., seed=0, live=False",
    "Odometry": "context, stored=None, localize=False",
    "Odometry.track": "self, frame, wheel=None",
    "Odometry.graph": "self",
    "Odometry.to_map": "self",
    "Odometry.close": "self",
    "estimator_class": "name",
    "Estimator": "context",
    "Estimator.update": "self, step",
    "Estimator.learn": "self, keyframes",
    "Estimator.path": "self, limit=None",
    "Estimator.finish": "self",
    "read_map": "path",
    "write_map": "path, stored",
    "Simulation": "scene, seed=0, frames=None",
    "Simulation.write": "self, folder",
}
"""`=...` stands for any default."""

RECORDS = {
    "Frame": "stamp, image, depth=None",
    "Step": "stamp, keyframe=False, changes=(), lost=False, odom_T_base=None, "
    "odom_covariance=None, velocity=None, sightings=None, frame=None",
    "PoseChange": "base, base_T_frame, covariance",
    "Sightings": "ids, values, covariances, polar=False",
    "Estimate": "stamp, state, pose, covariance, spatial=None, spatial_covariance=None",
    "Trajectory": "stamps, poses",
}
GRAPH_ESTIMATORS = ["dun", "dun_plain", "batch", "full", "naive", "diagonal"]


def test_every_name_is_exported():
    names = {name.partition(".")[0] for name in SIGNATURES} | {*RECORDS, "State", "InputError"}
    assert names <= set(dun_slam.__all__)
    assert issubclass(dun_slam.InputError, Exception)
    states = [dun_slam.State.TRACKING, dun_slam.State.COASTING, dun_slam.State.LOST]
    assert [state.value for state in states] == ["tracking", "coasting", "lost"]


@pytest.mark.parametrize(("name", "promised"), (SIGNATURES | RECORDS).items())
def test_arguments_keep_their_names_order_and_defaults(name, promised):
    found = dun_slam
    for part in name.split("."):
        found = getattr(found, part)
    signature = inspect.signature(found)
    promised = [argument.partition("=") for argument in promised.split(", ")]
    signature.bind(*promised)  # Fails if an added argument has no default.
    for (word, _, default), now in zip(promised, signature.parameters.values(), strict=False):
        assert (now.name, now.kind) == (word, now.POSITIONAL_OR_KEYWORD)
        if default:
            assert now.default is not now.empty
            assert default in ("...", repr(now.default))


@pytest.mark.parametrize(("name", "promised"), RECORDS.items())
def test_records_keep_their_fields(name, promised):
    fields = {argument.partition("=")[0]: object() for argument in promised.split(", ")}
    record = getattr(dun_slam, name)(**fields)
    assert {field: getattr(record, field) for field in fields} == fields


def test_a_context_keeps_what_it_is_given():
    camera, target = dun_slam.Camera(640, 480, 500.0, 500.0, 320.0, 240.0), np.zeros((4, 5))
    context = dun_slam.Context({"ceiling_height": 2.0}, camera, target, (1.0, 2.0, 0.5), 7, True)
    assert context.parameters["ceiling_height"] == 2.0
    assert (context.camera, context.origin, context.seed) == (camera, (1.0, 2.0, 0.5), 7)
    assert (context.target.shape, context.live) == ((4, 5), True)


def test_a_camera_projects_and_unprojects():
    camera = dun_slam.Camera(640, 480, 500.0, 400.0, 320.0, 240.0, "plumb_bob", (0.1,))
    assert (camera.width, camera.height, camera.model) == (640, 480, "plumb_bob")
    assert (camera.fx, camera.fy, camera.cx, camera.cy) == (500, 400, 320, 240)
    assert camera.distortion[0] == 0.1
    pixels = camera.project(np.array([[0.3, 0.4, 1.0]]))
    assert pixels[0] == pytest.approx([473.75, 404.0])
    (ray,) = camera.unproject(pixels)
    assert ray / ray[2] == pytest.approx([0.3, 0.4, 1.0], abs=1e-6)


def test_the_example_of_a_whole_recording(recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(recording, "drive")

    settings = {"calibration": "drive/camera.yaml", "ceiling_height": 2.0}
    result = dun_slam.run_offline("drive", settings)
    poses = result.estimators["dun"].trajectory.poses
    dun_slam.write_outputs(result, "results")

    assert poses.shape == (12, 7)
    assert (result.frames, result.skipped) == (12, 0)
    assert 1 <= result.keyframes <= 12
    assert [type(e) for e in result.estimators["dun"].estimates] == [dun_slam.Estimate] * 12
    assert (tmp_path / "results" / "report.html").is_file()
    dun_slam.write_outputs(result, "plain", report=False)
    assert (tmp_path / "plain" / "dun.tum").is_file()
    assert not (tmp_path / "plain" / "report.html").exists()


def test_the_examples_frame_by_frame_and_in_a_saved_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    simulation = dun_slam.Simulation("demo", frames=60)
    context = dun_slam.Context({"ceiling_height": 2.0}, simulation.camera)
    odometry, dun = dun_slam.Odometry(context), dun_slam.estimator_class("dun")(context)
    frames = list(simulation)
    for frame in frames:
        estimate = dun.update(odometry.track(frame))
    path = dun.finish()
    odometry.close()
    dun_slam.write_map("demo.map", odometry.to_map())

    assert estimate.state.value == "tracking"
    assert (type(estimate.pose), len(estimate.pose)) == (tuple, 3)
    assert path.stamps.tolist() == [frame.stamp for frame in frames]
    assert type(frames[0].stamp) is int
    assert 2 <= len(dun.path(10).stamps) <= 10
    assert simulation.truth.poses.shape == (60, 7)
    assert simulation.wheels.poses.shape[1] == 7
    driven = np.linalg.norm(simulation.truth.poses[-1, :2] - simulation.truth.poses[0, :2])
    assert np.hypot(*estimate.pose[:2]) == pytest.approx(driven, rel=0.05)

    stored = dun_slam.read_map("demo.map")
    context = dun_slam.Context({"ceiling_height": 2.0}, stored.camera, origin=stored.origin)
    odometry = dun_slam.Odometry(context, stored, localize=True)
    dun = dun_slam.estimator_class("dun")(context)
    dun.learn(odometry.graph())

    again = [dun.update(odometry.track(dun_slam.Frame(f.stamp, f.image))) for f in frames[40:]]
    odometry.close()
    assert again[-1].state is dun_slam.State.TRACKING
    assert again[-1].pose == pytest.approx(estimate.pose, abs=0.02)


def test_sightings_feed_ekf_slam():
    simulation = dun_slam.Simulation("demo", 1, 5)
    context = dun_slam.Context({"ceiling_height": 2.0}, simulation.camera, live=True)
    odometry, ekf = dun_slam.Odometry(context), dun_slam.estimator_class("ekf_slam")(context)
    odometry.sighting = True
    steps = [odometry.track(frame, wheel=None) for frame in simulation]
    odometry.close()
    assert any(step.sightings is not None and len(step.sightings.ids) for step in steps)
    assert [ekf.update(step) for step in steps][-1].state is dun_slam.State.TRACKING


@pytest.mark.parametrize("name", GRAPH_ESTIMATORS)
def test_steps_from_another_sensor_feed_an_estimator(name):
    estimator = dun_slam.estimator_class(name)(dun_slam.Context())
    estimator.update(dun_slam.Step(0, keyframe=True))
    for stamp in (1, 2):
        change = dun_slam.PoseChange(stamp - 1, (1.0, 0.0, np.pi / 2), np.eye(3) * 1e-4)
        estimate = estimator.update(dun_slam.Step(stamp, keyframe=True, changes=(change,)))
    assert estimate.pose[:2] == pytest.approx((1.0, 1.0), abs=1e-6)
    assert estimator.finish().stamps.tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", [*GRAPH_ESTIMATORS, "ekf_slam", "monoslam", "rgbd"])
def test_every_estimator_keeps_its_name(name):
    assert issubclass(dun_slam.estimator_class(name), dun_slam.Estimator)


def test_bad_input_raises_and_warnings_go_to_the_logger(tmp_path, caplog):
    with pytest.raises(dun_slam.InputError, match=r"absent\.yaml"):
        dun_slam.load_calibration(tmp_path / "absent.yaml")
    (tmp_path / "empty.yaml").touch()
    assert dun_slam.load_config(tmp_path / "empty.yaml") == {}
    (record,) = caplog.records
    assert (record.name.partition(".")[0], record.levelno) == ("dun_slam", logging.WARNING)
