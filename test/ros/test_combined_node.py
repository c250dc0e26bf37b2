"""The camera, the odometry and `dun` in one process, as other nodes see them over DDS."""

import subprocess

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger
from support.drives import PERIOD, loop
from support.programs import command
from support.ros_bench import PATIENCE, OutsideCamera, Program, pose_of, stamp_of

from dun_slam.io.formats.maps import read_map

NODES = "camera_node", "odometry_node", "dun_node"
WATCHING_KERNELS = """
import gc
from numba.core.dispatcher import Dispatcher
from dun_slam.ros.runtime.host import Host

def loaded():
    gc.unfreeze()
    kernels = [item for item in gc.get_objects() if isinstance(item, Dispatcher)]
    return {(k.__module__, k.__name__, str(types)) for k in kernels for types in k.signatures}

def run(host, run=Host.run):
    before = loaded()
    run(host)
    print("Kernels:", bool(before), sorted(loaded() - before))

Host.run = run
"""


def test_live_in_one_process_publishes_what_three_do(bench, drive, tmp_path):
    config, saved = tmp_path / "rig.yaml", tmp_path / "site.map"
    config.write_text(
        "/**: {ros__parameters: {publish_tf: false}}\n"
        "camera_node: {ros__parameters: {camera_frame: lens}}\n"
        "dun_node: {ros__parameters: {path_poses: 7}}\n"
    )
    poses, paths = (
        bench.collect(PoseWithCovarianceStamped, "dun/pose"),
        bench.collect(Path, "dun/path"),
    )
    images, infos = (
        bench.collect(Image, "camera/image_raw"),
        bench.collect(CameraInfo, "camera/camera_info"),
    )
    changes = bench.collect(Odometry, "odometry/pose_change")
    options = ["--calibration", drive.folder / "camera.yaml", "--ceiling-height", str(drive.height)]
    options += ["--config", config, "--namespace", bench.namespace, "--save-map", saved]
    line = [*command("dun-slam"), "live", drive.folder, "--one-process", *options]
    bench.programs.append(live := Program(line, tmp_path / "live.log"))
    bench.wait(lambda: poses)
    graph = bench.node.get_node_names_and_namespaces()
    assert {name for name, space in graph if space == bench.namespace} == {"bench", *NODES}
    for topic in ("camera/image_raw", "odometry/pose_change"):  # The bench is the only reader.
        assert bench.node.count_subscribers(f"{bench.namespace}/{topic}") == 1

    stamps = [frame.stamp for frame in drive.frames]
    bench.wait(
        lambda: all(m and stamp_of(m[-1]) == stamps[-1] for m in (poses, paths, images, infos))
    )
    assert live.wait() == 0
    assert [*map(stamp_of, poses)] == sorted({*map(stamp_of, changes)}) == stamps
    assert np.array([*map(pose_of, poses)]) == pytest.approx(np.array(drive.poses), abs=0.01)
    last = cv2.imread(str(max((drive.folder / "images").iterdir())), cv2.IMREAD_GRAYSCALE)
    assert bytes(images[-1].data) == last.tobytes()
    assert (infos[-1].header.frame_id, infos[-1].k[0]) == ("lens", drive.camera.fx)
    assert len(paths[-1].poses) == 7
    assert len(read_map(saved).poses) > 1


def test_behind_another_camera_each_node_keeps_its_services_and_nothing_compiles(bench, tmp_path):
    drive, path = loop(), tmp_path / "site.map"
    poses = bench.collect(PoseWithCovarianceStamped, "dun/pose")
    camera = OutsideCamera(bench, drive.simulation.camera)
    bench.collect(Path, "dun/path")
    preamble = f"import sys; sys.argv[1:1] = {NODES[1:]}{WATCHING_KERNELS}"
    program = bench.start(
        "combined_node", preamble=preamble, ceiling_height=1.4, map_file=str(path)
    )
    bench.ready(*NODES[1:])
    camera.await_readers()

    def show(indices, later=0):
        """The error of the last frame's pose."""
        for index in indices:
            camera.publish(stamp := (1 + later + index) * PERIOD, drive.images[index])
            bench.wait(lambda at=stamp: poses and stamp_of(poses[-1]) == at)
        return np.abs(np.subtract(pose_of(poses[-1]), drive.poses[indices[-1]])).max()

    def change(*labels):
        for label in labels:
            transition = Transition(label=label)
            assert bench.call(ChangeState, "dun_node/change_state", transition=transition).success

    assert show(range(80)) < 0.02
    change("deactivate", "cleanup", "configure", "activate")  # It rebuilds from the graph.
    assert show(range(80, 90)) < 0.02
    assert bench.call(Trigger, "odometry/save_map").success
    assert show(range(10, 30), later=300) < 0.02  # after dropped frames
    assert bench.call(Trigger, "odometry/load_map").success
    assert show(range(30, 60), later=400) < 0.02
    assert not bench.set("odometry_node", "ceiling_height", 3.0).successful
    assert program.stop() == 0
    assert "Kernels: True []" in program.log


def test_it_refuses_nodes_that_cannot_share_a_process():
    line = [*command("combined_node"), "camera_node", "monoslam_node"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "name odometry_node with camera_node, dun_node or both" in done.stderr
