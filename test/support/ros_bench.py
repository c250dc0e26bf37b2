"""A test's own ROS node, and our nodes as processes beside it, over real DDS on loopback."""

import array
import math
import re
import signal
import subprocess
import sys
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo, Image

from dun_slam.config.parameter_files import dump_config
from dun_slam.ros.runtime.topics import profile
from dun_slam.ros.runtime.transport import DISCOVERY

PATIENCE = 240.0
"""Seconds after which a wait fails. It allows for a cold compile on a busy machine."""


class Program:
    """One of our nodes, running."""

    def __init__(self, command, log, environment=None):
        self._log, self._may_end = log, False
        with log.open("wb") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    @property
    def has_died(self):
        """Whether it has ended with an error or by a signal, and the test has not asked how."""
        return not self._may_end and self.process.poll() not in (None, 0)

    def logged_at(self, start):
        """The time of day of the first line that starts so; infinite until there is one."""
        found = re.search(rf"\[([\d.]+)\] \S+ {re.escape(start)}", self.log)
        return float(found[1]) if found else math.inf

    def wait(self):
        """Wait for it to end, and return the exit status."""
        self._may_end = True
        return self.process.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        """Send a signal, and return the exit status."""
        self.process.send_signal(number)
        return self.wait()


class Bench:
    """Everything happens in a namespace of its own, /tf and /diagnostics included."""

    def __init__(self, namespace, folder):
        self.namespace, self.folder = namespace, folder
        self.node = rclpy.create_node("bench", namespace=namespace)
        self.programs = []
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._reports = self.collect(DiagnosticArray, "diagnostics")

    def start(self, name, *arguments, environment=None, preamble="", **parameters):
        """Start a node. Two underscores in a parameter's name stand for a dot."""
        stem = self.folder / f"{name}_{len(self.programs)}"
        program = f"{preamble}\nfrom dun_slam.ros.programs import {name}; {name}()"
        command = [sys.executable, "-c", program, "--ros-args", *arguments]
        command += ["-r", f"__ns:={self.namespace}"]
        for topic in ("tf", "tf_static", "diagnostics", "clock"):
            command += ["-r", f"/{topic}:={topic}"]
        if parameters:
            dotted = {key.replace("__", "."): value for key, value in parameters.items()}
            stem.with_suffix(".yaml").write_text(dump_config(dotted))
            command += ["--params-file", str(stem.with_suffix(".yaml"))]
        self.programs.append(Program(command, stem.with_suffix(".log"), environment))
        return self.programs[-1]

    def collect(self, kind, topic, depth=1000, silence=False, **qos):
        """A list that fills with the topic's messages during `wait`.

        A test pauses between frames for as long as the machine makes it. What the nodes say
        meanwhile, nanoseconds after the last frame, is kept only if the test is about `silence`.
        """
        messages = []

        def keep(message):
            is_stamped = messages and hasattr(message, "header") and not silence
            if not (is_stamped and 0 < stamp_of(message) - stamp_of(messages[-1]) < 10_000):
                messages.append(message)

        self.node.create_subscription(kind, topic, keep, profile(depth, **qos))
        return messages

    def advertise(self, kind, topic, depth=100, **qos):
        return self.node.create_publisher(kind, topic, profile(depth, **qos))

    def wait(self, condition, meanwhile=lambda: None):
        """Spin until the condition holds, calling `meanwhile` ten times a second.

        It fails at once if a program has died.
        """
        deadline, due = time.monotonic() + PATIENCE, 0.0
        while not (result := condition()):
            if any(program.has_died for program in self.programs):
                self._fail("A program has died.")
            if time.monotonic() > deadline:
                self._fail("Waited in vain.")
            if time.monotonic() > due:
                due = time.monotonic() + 0.1
                meanwhile()
            self._executor.spin_once(0.02)
        return result

    def status(self, name):
        """The values of a node's newest diagnostics, with its `message` and `level`."""
        for report in reversed(self._reports):
            (status,) = report.status
            if status.name == f"{self.namespace[1:]}/{name}":
                values = {item.key: item.value for item in status.values}
                return values | {"message": status.message, "level": status.level}
        return {}

    def ready(self, *names):
        """Wait for two new reports from each node, and until all the nodes have met.

        The reports show that a node has met the bench, but not that it has met any other.
        """
        self._reports.clear()
        self.wait(lambda: all(map(self.status, names)))
        running = [program for program in self.programs if program.process.poll() is None]
        if len(running) > 1:
            self.wait(lambda: all(time.time() > p.logged_at("Ready.") + DISCOVERY for p in running))
        self._reports.clear()
        self.wait(lambda: all(map(self.status, names)))

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done)
        return future.result()

    def set(self, node, name, value):
        """Set a parameter, and return the node's answer."""
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def close(self):
        for program in self.programs:
            program.process.terminate()
        for program in self.programs:
            program.process.send_signal(signal.SIGCONT)
            program.process.wait(PATIENCE)
        self.node.destroy_node()

    def _fail(self, cause):
        logs = (f"Exit status {p.process.poll()}, after:\n{p.log}" for p in self.programs)
        raise AssertionError("\n".join([cause, *logs]))


class OutsideCamera:
    """Another package's camera driver."""

    def __init__(self, bench, camera, **qos):
        self.camera, self.with_info, self._bench = camera, True, bench
        self._images = bench.advertise(Image, "camera/image_raw", **qos)
        self._infos = bench.advertise(CameraInfo, "camera/camera_info", **qos)

    def await_readers(self, count=1):
        publishers = (self._images, self._infos)
        self._bench.wait(lambda: all(p.get_subscription_count() >= count for p in publishers))

    def publish(self, stamp, image, **changes):
        """Publish a grey image, with its CameraInfo: all zeros if `camera` is None."""
        height, width = image.shape
        message = Image(height=height, width=width, step=width, encoding="mono8")
        message.header.stamp, message.header.frame_id = to_time(stamp), "lens"
        message.data = array.array("B", image.tobytes())
        for name, value in changes.items():
            setattr(message, name, value)
        if self.with_info:
            self._infos.publish(camera_info(self.camera, header=message.header))
        self._images.publish(message)


def camera_info(camera, **fields):
    if camera is None:
        return CameraInfo(**fields)
    return CameraInfo(
        height=camera.height,
        width=camera.width,
        distortion_model=camera.model,
        d=[float(value) for value in camera.distortion],
        k=np.array([camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1.0]),
        **fields,
    )


def odometry(stamp, parent, child, pose, variance=1e-6):
    """A `nav_msgs/Odometry`, as rclpy builds it."""
    message = Odometry(child_frame_id=child)
    message.header.stamp, message.header.frame_id = to_time(stamp), parent
    position, orientation = message.pose.pose.position, message.pose.pose.orientation
    position.x, position.y = float(pose[0]), float(pose[1])
    orientation.z, orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
    message.pose.covariance[[0, 7, 35]] = variance
    return message


def to_time(stamp):
    return Time(nanoseconds=int(stamp)).to_msg()


def stamp_of(message):
    return Time.from_msg(message.header.stamp).nanoseconds


def pose_of(pose):
    """x, y, yaw of a `geometry_msgs/Pose`, a `Transform`, or a message that holds a pose."""
    while hasattr(pose, "pose"):
        pose = pose.pose
    if hasattr(pose, "translation"):
        position, q = pose.translation, pose.rotation
    else:
        position, q = pose.position, pose.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y**2 + q.z**2))
    return position.x, position.y, yaw
