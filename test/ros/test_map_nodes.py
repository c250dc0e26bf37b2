"""The map file behind odometry_node's services, as dun_node's pose shows it."""

import math
import signal

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_srvs.srv import Trigger
from support.drives import PERIOD, loop
from support.ros_bench import OutsideCamera, pose_of, stamp_of

from dun_slam.geometry import se2
from dun_slam.io.formats.maps import read_map, write_map

ORIGIN = (10.0, -4.0, 1.0)
HINTED = 60  # one lamp further back looks the same, and is in the map too


class Robot:
    """A camera that shows any frames of a loop, and a dun_node."""

    def __init__(self, bench, finish="tiles", preamble=""):
        self._bench, self._loop, self._count = bench, loop(finish), 0
        self.poses = bench.collect(PoseWithCovarianceStamped, "dun/pose")
        self.camera = OutsideCamera(bench, self._loop.simulation.camera)
        self._preamble = preamble
        bench.start("dun_node", preamble=preamble)

    def start_odometry(self, **parameters):
        node = self._bench.start("odometry_node", preamble=self._preamble, **parameters)
        self._bench.ready("odometry_node", "dun_node")
        return node

    def show(self, indices, origin=ORIGIN):
        """Returns whether each frame was tracked. One that was is checked against the truth."""
        tracked = []
        for index in indices:
            self._count += 1
            self.camera.publish(stamp := self._count * PERIOD, self._loop.images[index])
            self._bench.wait(lambda at=stamp: self.poses and stamp_of(self.poses[-1]) == at)
            tracked.append(bool(self.poses[-1].pose.covariance[35] < 0.05**2))
            if tracked[-1]:
                truth = se2.compose(origin, self._loop.poses[index])
                assert pose_of(self.poses[-1]) == pytest.approx(truth, abs=0.02)
        return tracked

    def find(self, index, origin=ORIGIN):
        """Stand under one image until tracked, having been lost at first."""
        assert self.show([index], origin) == [False]
        assert any(self.show([index], origin)[0] for _ in range(200))

    def call(self, name):
        return self._bench.call(Trigger, f"odometry/{name}")

    def go_through(self, *labels):
        for label in labels:
            transition = Transition(label=label)
            service = "odometry_node/change_state"
            assert self._bench.call(ChangeState, service, transition=transition).success

    def miss(self, frames):
        self._count += frames


def test_a_map_outlives_its_node_and_a_bad_file_does_not_end_it(bench, tmp_path):
    robot, path = Robot(bench), tmp_path / "maps" / "site.map"
    node = robot.start_odometry(map_file=str(path), ceiling_height=1.4, map_origin=ORIGIN)
    assert "no map yet" in robot.call("save_map").message
    assert all(robot.show(range(60)))
    assert robot.call("save_map").success
    saved = path.read_bytes()

    node.stop(signal.SIGKILL)
    robot.camera.camera = None  # The map's own lens serves.
    node = robot.start_odometry(map_file=str(path))
    robot.find(40)
    assert all(robot.show(range(41, 70)))

    path.write_bytes(saved[:-1])
    answer = robot.call("load_map")
    assert not answer.success
    assert "site.map is damaged" in answer.message
    assert all(robot.show(range(70, 75)))
    path.write_bytes(saved)
    assert robot.call("load_map").success
    robot.find(20)

    # After a reset, the save at the end sets the old map aside.
    assert robot.call("reset").success
    assert all(robot.show(range(200, 220), se2.inverse(loop().poses[200])))
    assert node.stop() == 0
    assert path.with_suffix(".map.bak").read_bytes() == saved
    assert len(read_map(path).poses) < len(read_map(path.with_suffix(".map.bak")).poses)


def test_the_timer_saves_and_a_damaged_map_is_refused_at_the_start(bench, tmp_path):
    robot, path = Robot(bench), tmp_path / "site.map"
    node = robot.start_odometry(map_file=str(path), ceiling_height=1.4, map_save_period=0.2)
    robot.show(range(25), se2.IDENTITY)
    bench.wait(lambda: path.exists() and len(read_map(path).poses) > 1)
    node.stop(signal.SIGKILL)
    path.write_bytes(damaged := path.read_bytes()[:5000])
    node = bench.start("odometry_node", map_file=str(path), ceiling_height=1.4)
    assert node.wait() == 2
    assert "site.map is damaged" in node.log
    assert path.read_bytes() == damaged


def test_the_nodes_work_through_the_public_executor_too(bench, tmp_path):
    no_handles = "import dun_slam.ros.runtime.topics as t; t._take = lambda s: s.handle.renamed"
    robot, path = Robot(bench, preamble=no_handles), tmp_path / "site.map"
    node = robot.start_odometry(map_file=str(path), ceiling_height=1.4)
    assert "Messages go through rclpy's executor" in node.log
    assert all(robot.show(range(40), se2.IDENTITY))
    assert robot.call("save_map").success
    assert robot.call("load_map").success
    robot.find(20, se2.IDENTITY)
    assert node.stop() == 0


def test_monoslam_follows_a_loaded_map_and_a_reset(bench, tmp_path):
    drive, path = loop(), tmp_path / "site.map"
    robot, poses = Robot(bench), bench.collect(PoseWithCovarianceStamped, "monoslam/pose")
    bench.start("monoslam_node", ceiling_height=1.4, image_queue=1000)
    robot.start_odometry(map_file=str(path), ceiling_height=1.4)
    bench.ready("monoslam_node")

    def monoslam_pose():
        bench.wait(lambda: poses and stamp_of(poses[-1]) == stamp_of(robot.poses[-1]))
        return pose_of(poses[-1])

    robot.show(range(40), se2.IDENTITY)
    assert monoslam_pose() == pytest.approx(drive.poses[39], abs=0.05)
    assert robot.call("save_map").success

    assert robot.call("reset").success
    origin = se2.inverse(drive.poses[40])
    robot.show([40] * 10, origin)
    robot.show(range(41, 50), origin)
    assert math.dist(drive.poses[40][:2], (0, 0)) > 0.3
    assert monoslam_pose() == pytest.approx(se2.compose(origin, drive.poses[49]), abs=0.05)

    assert robot.call("load_map").success
    robot.find(45, se2.IDENTITY)
    robot.show([45] * 10, se2.IDENTITY)
    assert monoslam_pose() == pytest.approx(drive.poses[45], abs=0.05)
    bench.ready("monoslam_node")
    assert bench.status("monoslam_node")["restarts"] == "2"


def test_initialpose_localises_under_identical_tiles(bench, tmp_path):
    drive, path = loop("identical"), tmp_path / "site.map"
    write_map(path, drive.drive(range(150)).odometry.to_map())
    before = path.read_bytes()
    robot, hints = (
        Robot(bench, "identical"),
        bench.advertise(PoseWithCovarianceStamped, "initialpose"),
    )
    poses = bench.collect(PoseWithCovarianceStamped, "dun/pose", silence=True)
    node = robot.start_odometry(map_file=str(path), localize=True)
    assert not any(robot.show([HINTED] * 10, se2.IDENTITY))

    hint = PoseWithCovarianceStamped()
    hint.header.frame_id = "odom"
    hints.publish(hint)
    bench.wait(lambda: "Set RViz's fixed frame to map" in node.log)
    hint.header.frame_id, (x, y, yaw) = "map", drive.poses[HINTED]
    hint.pose.pose.position.x, hint.pose.pose.position.y = x + 0.08, y - 0.05
    hint.pose.pose.orientation.z, hint.pose.pose.orientation.w = (
        math.sin(yaw / 2),
        math.cos(yaw / 2),
    )
    hint.pose.covariance[[0, 7, 35]] = 0.01
    hints.publish(hint)
    # It is taken at once, with its covariance, even with no image.
    bench.wait(lambda: poses[-1].pose.covariance[0] < 9999)
    assert pose_of(poses[-1]) == pytest.approx((x + 0.08, y - 0.05, yaw))
    assert poses[-1].pose.covariance[[0, 7, 35]] == pytest.approx([0.01] * 3, rel=0.01)
    bench.wait(lambda: bench.status("dun_node").get("state") == "coasting")
    assert any(robot.show([HINTED], se2.IDENTITY)[0] for _ in range(200))
    bench.wait(lambda: "The ceiling confirms the pose" in node.log)
    assert not robot.call("save_map").success
    assert node.stop() == 0
    assert path.read_bytes() == before


def test_initial_pose_starts_at_a_dock_and_the_ceiling_may_contradict_it(bench, tmp_path):
    write_map(path := tmp_path / "site.map", loop().drive(range(100)).odometry.to_map())
    robot = Robot(bench)
    node = robot.start_odometry(map_file=str(path), localize=True, initial_pose="0.5,-0.2,0.1")
    assert robot.show([60], se2.IDENTITY) == [False]
    assert pose_of(robot.poses[0]) == pytest.approx((0.5, -0.2, 0.1))
    assert any(robot.show([60], se2.IDENTITY)[0] for _ in range(200))
    bench.wait(lambda: "The ceiling contradicts the pose that was given" in node.log)


def test_another_floor_a_new_name_and_the_way_to_localising_and_back(bench, tmp_path):
    upper, lower, copy = (tmp_path / f"{name}.map" for name in ("upper", "lower", "copy"))
    write_map(upper, loop().mapped(range(170, 230)))
    stairs, untouched = se2.inverse(loop().poses[170]), upper.read_bytes()
    robot = Robot(bench)
    node = robot.start_odometry(map_file=str(lower), ceiling_height=1.4, map_origin=ORIGIN)
    assert "no map to localise in" in bench.set("odometry_node", "localize", True).reason
    assert not bench.set("odometry_node", "localize", "perhaps").successful
    assert all(robot.show(range(60)))

    # Localising starts from all that was mapped, and what it passes is not kept.
    assert bench.set("odometry_node", "localize", True).successful
    mapped = len(read_map(lower).poses)
    assert all(robot.show([59] * 60 + [*range(60, 110)])[60:])
    assert not robot.call("save_map").success
    assert bench.set("odometry_node", "localize", False).successful
    robot.find(50)
    assert all(robot.show(range(51, 80)))
    assert bench.set("odometry_node", "map_file", str(copy)).successful
    assert robot.call("save_map").success
    assert len(read_map(lower).poses) == mapped < len(read_map(copy).poses) < mapped + 5

    # The floor that is left is saved, and the next keeps its own origin.
    assert all(robot.show(range(80, 120)))
    assert bench.set("odometry_node", "map_file", str(upper)).successful
    assert all(robot.show(range(120, 125)))
    assert bench.set("odometry_node", "localize", True).successful
    assert robot.call("load_map").success
    assert len(read_map(copy).poses) > mapped + 5
    assert any(robot.show([200] * 90, stairs))  # three seconds of images
    assert all(robot.show(range(201, 220), stairs))
    assert node.stop() == 0
    assert upper.read_bytes() == untouched


def test_configuring_again_on_another_floor_does_not_move_that_floor(bench, tmp_path):
    write_map(upper := tmp_path / "upper.map", loop().mapped(range(170, 230)))
    robot, lower = Robot(bench), str(tmp_path / "lower.map")
    node = robot.start_odometry(map_file=lower, ceiling_height=1.4, map_origin=ORIGIN)
    assert all(robot.show(range(10)))
    assert not bench.set("odometry_node", "map_file", "~maps/upper.map").successful
    assert bench.set("odometry_node", "map_file", str(upper)).successful
    assert robot.call("load_map").success
    robot.go_through("deactivate", "cleanup", "configure", "activate")
    bench.ready("odometry_node", "dun_node")
    robot.find(200, se2.inverse(loop().poses[170]))
    assert node.stop() == 0
    assert read_map(upper).origin == se2.IDENTITY


@pytest.mark.parametrize("pauses", [True, False], ids=["paused", "inactive"])
def test_a_robot_that_moved_unwatched_is_not_taken_for_a_tile_before(bench, tmp_path, pauses):
    drive, path = loop("identical"), tmp_path / "site.map"
    write_map(path, drive.drive(range(150)).odometry.to_map())
    robot, dock = Robot(bench, "identical"), ",".join(map(str, drive.poses[40]))
    robot.start_odometry(map_file=str(path), localize=True, initial_pose=dock)
    robot.find(40, se2.IDENTITY)
    if pauses:
        assert all(robot.call(name).success for name in ("pause", "resume"))
    else:
        robot.go_through("deactivate", "activate")
    robot.miss(900)
    assert not any(robot.show([53] * 10, se2.IDENTITY))
    assert any(robot.show([index], se2.IDENTITY)[0] for index in range(54, 150))
