"""The five nodes under a manager that does what Nav2's does."""

import subprocess
import sys

from bond.msg import Status
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger
from support.ros_bench import pose_of, stamp_of

from dun_slam.io.formats.maps import read_map
from dun_slam.ros.programs import LAUNCHER

ESTIMATORS = ("dun", "ekf_slam", "monoslam")
NODES = [f"{name}_node" for name in ("odometry", *ESTIMATORS, "camera")]
STEPS = {
    "configure": (Transition.TRANSITION_CONFIGURE, "inactive"),
    "activate": (Transition.TRANSITION_ACTIVATE, "active"),
    "deactivate": (Transition.TRANSITION_DEACTIVATE, "inactive"),
    "cleanup": (Transition.TRANSITION_CLEANUP, "unconfigured"),
}


def change(bench, node, **transition):
    """Whether it succeeded, and the state afterwards."""
    done = bench.call(ChangeState, f"{node}/change_state", transition=Transition(**transition))
    return done.success, bench.call(GetState, f"{node}/get_state").current_state.label


def bring(bench, step, nodes=NODES):
    number, state = STEPS[step]
    for node in nodes:
        assert change(bench, node, id=number) == (True, state), node


def test_every_transition_of_every_node(bench, drive, tmp_path):
    poses = {name: bench.collect(PoseWithCovarianceStamped, f"{name}/pose") for name in ESTIMATORS}
    images, beats = bench.collect(Image, "camera/image_raw"), bench.collect(Status, "bond")
    files = {"source": drive.folder / "images", "calibration": drive.folder / "camera.yaml"}
    settings = {
        name: str(path) for name, path in (files | {"map_file": tmp_path / "a.map"}).items()
    }
    settings |= {"ceiling_height": drive.height, "autostart": False, "playback__speed": 0.3}
    programs = [bench.start(node, image_queue=100, **settings) for node in NODES]
    bench.ready(*NODES)
    assert {bench.status(node)["state"] for node in NODES} == {"unconfigured"}
    assert "Configure it first" in bench.call(Trigger, "odometry/save_map").message
    for node in NODES:
        assert change(bench, node, id=Transition.TRANSITION_DEACTIVATE) == (False, "unconfigured")
    bring(bench, "configure")
    assert images == beats == []

    def follow(frames):
        """Until every estimator has tracked so many more, and has the right pose."""
        for heard in poses.values():
            heard.clear()
        for heard in poses.values():
            bench.wait(lambda h=heard: sum(pose.pose.covariance[0] < 1 for pose in h) >= frames)
        truth = {frame.stamp: pose for frame, pose in zip(drive.frames, drive.poses, strict=True)}
        for heard in poses.values():
            last = [pose for pose in heard if pose.pose.covariance[0] < 1][-1]
            assert abs(pose_of(last)[0] - truth[stamp_of(last)][0]) < 0.03

    bring(bench, "activate")
    follow(15)
    bench.wait(lambda: {beat.id for beat in beats if beat.active} == set(NODES))
    bring(bench, "deactivate", NODES[::-1])
    bench.ready(*NODES)
    assert {beat.id for beat in beats[-5:] if not beat.active} > {"odometry_node"}
    counts = [*map(len, (images, beats, *poses.values()))]
    bench.ready(*NODES)
    assert [*map(len, (images, beats, *poses.values()))] == counts

    bring(bench, "activate")
    follow(5)
    assert len({beat.instance_id for beat in beats}) == 2 * len(NODES)
    bring(bench, "deactivate", NODES[::-1])
    bring(bench, "cleanup", NODES[::-1])
    assert len(read_map(tmp_path / "a.map").poses) > 1
    bench.wait(lambda: not bench.node.count_publishers(f"{bench.namespace}/odometry/pose_change"))

    bring(bench, "configure")
    bring(bench, "activate")
    follow(5)
    bring(bench, "deactivate", NODES[1:])
    bring(bench, "cleanup", NODES[3:])
    for node in NODES:  # from active, from inactive and from unconfigured
        assert change(bench, node, label="shutdown") == (True, "finalized")
    assert [program.stop() for program in programs] == [0] * len(NODES)


def test_bad_input_fails_the_transition_and_can_be_put_right(bench, tmp_path):
    (bad := tmp_path / "bad.map").write_text("no map")
    node = bench.start("odometry_node", autostart=False, ceiling_height=2.0, map_file=str(bad))
    assert change(bench, "odometry_node", label="configure") == (False, "unconfigured")
    bench.wait(lambda: "bad.map is not a dun_slam map" in node.log)
    assert bench.set("odometry_node", "map_file", "").successful
    bring(bench, "configure", ["odometry_node"])


def test_a_node_is_active_by_itself_and_ends_with_its_launcher(bench, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as launcher:
        monkeypatch.setenv(LAUNCHER, str(launcher.pid))
        node = bench.start("dun_node")
        assert bench.call(GetState, "dun_node/get_state").current_state.label == "active"
        bench.ready("dun_node")
        launcher.kill()
    assert node.wait() == 0
