"""The five node programs, their topics and their services, as the ROS graph shows them."""

from support.programs import command
from support.ros_bench import Program

IMAGE, CLOUD, ODOMETRY = "sensor_msgs/Image", "sensor_msgs/PointCloud2", "nav_msgs/Odometry"
POSE = "geometry_msgs/PoseWithCovarianceStamped"
CAMERA = {"camera/image_raw": IMAGE, "camera/camera_info": "sensor_msgs/CameraInfo"}
CHANGES = {"odometry/pose_change": ODOMETRY, "odometry/graph": CLOUD}
LANDMARKS = {"odometry/landmarks": CLOUD}
DIAGNOSTICS = {"diagnostics": "diagnostic_msgs/DiagnosticArray"}


def outputs(name):
    return {
        f"{name}/pose": POSE,
        f"{name}/path": "nav_msgs/Path",
        f"{name}/covariance": "visualization_msgs/MarkerArray",
    }


PUBLISHES = {
    "camera_node": CAMERA | {"camera/image_raw/compressed": "sensor_msgs/CompressedImage"},
    "odometry_node": {
        **CHANGES,
        **LANDMARKS,
        "odometry/odom": ODOMETRY,
        "odometry/debug_image": IMAGE,
        "odometry/ceiling": "nav_msgs/OccupancyGrid",
    },
    "dun_node": outputs("dun") | {"tf": "tf2_msgs/TFMessage"},
    "ekf_slam_node": outputs("ekf_slam"),
    "monoslam_node": outputs("monoslam") | {"monoslam/debug_image": IMAGE},
}
SUBSCRIBES = {
    "odometry_node": CAMERA | {"initialpose": POSE, "wheels": ODOMETRY},
    "dun_node": CHANGES,
    "ekf_slam_node": CHANGES | LANDMARKS,
    "monoslam_node": CAMERA,
}
SERVES = {
    "camera_node": {"camera/set_camera_info": "sensor_msgs/SetCameraInfo"},
    "odometry_node": {
        f"odometry/{name}": "std_srvs/Trigger"
        for name in ("save_map", "load_map", "reset", "pause", "resume")
    },
}


def test_the_nodes_take_every_setting_and_keep_their_topics_and_services(
    bench, tf_message, fixtures, recording
):
    own = {
        "source": recording / "images",
        "calibration": recording / "camera.yaml",
        "playback.loop": "true",
        "playback.speed": 0.1,
        "ceiling_height": 2.0,
        "wheel_odometry": "wheels",
    }
    for name in PUBLISHES:
        line = [*command(name), "--ros-args", "-r", f"__ns:={bench.namespace}"]
        for topic in ("tf", "tf_static", "diagnostics"):
            line += ["-r", f"/{topic}:={topic}"]
        line += ["--params-file", str(fixtures / "settings_0.1.yaml")]
        for key, value in (own | {"publish_tf": name == "dun_node"}).items():
            line += ["-p", f"{key}:={value}"]
        bench.programs.append(Program(line, bench.folder / f"{name}.log"))
    bench.wait(lambda: all(map(bench.status, PUBLISHES)) or exited(bench))
    assert not exited(bench)
    bench.ready(*PUBLISHES)

    def listed(query, name):
        return {
            topic.removeprefix(f"{bench.namespace}/"): "/".join(kind.split("/")[::2])
            for topic, (kind,) in query(name, bench.namespace)
        }.items()

    node = bench.node
    for name in PUBLISHES:
        for promised, query in [
            (PUBLISHES[name] | DIAGNOSTICS, node.get_publisher_names_and_types_by_node),
            (SUBSCRIBES.get(name, {}), node.get_subscriber_names_and_types_by_node),
            (SERVES.get(name, {}), node.get_service_names_and_types_by_node),
        ]:
            assert not promised.items() - listed(query, name), name
        assert {"state", "rate_hz", "frames"} <= bench.status(name).keys()
    assert [program.stop() for program in bench.programs] == [0] * 5


def exited(bench):
    """The logs of the programs that have ended."""
    return [program.log for program in bench.programs if program.process.poll() is not None]
