"""Other packages' nodes, as the live benchmarks need them: a camera's driver and a reader."""

import itertools
import os
import threading
import time
from array import array
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CameraInfo, Image
from visualization_msgs.msg import MarkerArray

from dun_slam.ros.nodes.camera import describe_camera
from dun_slam.ros.runtime.topics import Topics, profile
from dun_slam.ros.wire.cdr import Reader
from dun_slam.ros.wire.messages import UNKNOWN_VARIANCE, read_pose, write_image


class Camera:
    """A best-effort driver, which shows the images there and back again, a `lap` of frames.

    It stamps each as it sends it. `shown` maps each stamp to the index of its image.
    """

    def __init__(self, node, lens, images):
        self._infos, self._publisher = (
            node.create_publisher(kind, f"camera/{topic}", profile(5, reliable=False))
            for kind, topic in ((CameraInfo, "camera_info"), (Image, "image_raw"))
        )
        info = CameraInfo(width=lens.width, height=lens.height)
        describe_camera(info, lens)
        self._info, self._images = serialize_message(info), images
        order = [*range(len(images)), *range(len(images) - 2, 0, -1)]
        self._drive, self.lap, self.shown = itertools.cycle(order), len(order), {}

    def play(self, count, rate, standing=False):
        """Returns the stamps. If it is held up, it catches up by a tenth of a second at most."""
        due, stamps = time.monotonic(), []
        for _ in range(count):
            due = max(due + 1 / rate, time.monotonic() - 0.1)
            time.sleep(max(due - time.monotonic(), 0.0))
            index = 0 if standing else next(self._drive)
            self._infos.publish(self._info)
            stamps.append(stamp := time.time_ns())
            self._publisher.publish(write_image(stamp, "camera", self._images[index]))
            self.shown[stamp] = index
        return stamps


class Listener(threading.Thread):
    """Reads every pose of `dun` and, if it `draws`, every path and marker, so that they are built.

    `poses` maps the stamp of each that is not lost to its delay in milliseconds, x, y and sigma.
    With `own_camera`, which plays a recording, a delay runs from the image's CameraInfo instead.
    """

    def __init__(self, node, draws=True, own_camera=False):
        super().__init__(daemon=True)
        self._topics = topics = Topics(node)
        self._poses = topics.subscribe(PoseWithCovarianceStamped, "dun/pose", 1000)
        kinds = {"path": PathMessage, "covariance": MarkerArray} if draws else {}
        self._drawings = [topics.subscribe(kind, f"dun/{n}", 1000) for n, kind in kinds.items()]
        self._infos = own_camera and topics.subscribe(CameraInfo, "camera/camera_info", 1000)
        self._diagnostics = topics.subscribe(DiagnosticArray, "/diagnostics", 100)
        self.poses, self._sent, self._reports = {}, {}, {}
        self.running = True

    def run(self):
        while self.running:
            self._topics.wait([self._poses], 0.1)
            for _, data in self._poses.take():
                now, message = time.time_ns(), read_pose(data)
                if (variance := message.covariance[:2, :2].trace()) < UNKNOWN_VARIANCE:
                    delay = now - self._start_of(message.stamp)
                    row = delay / 1e6, *message.pose[:2], variance**0.5
                    self.poses[message.stamp] = array("d", row)  # The collector ignores arrays.
            for reader in self._drawings:
                reader.take()
            for _, data in self._diagnostics.take():
                (status,) = deserialize_message(data, DiagnosticArray).status
                self._reports[status.name] = {item.key: item.value for item in status.values}

    def delays(self, stamps):
        """Milliseconds from each of these images to its pose; infinite if it got none."""
        return np.array([self.poses.get(stamp, (np.inf,))[0] for stamp in stamps])

    def diagnostic(self, node, key):
        """The last value that a node has reported."""
        return self._reports.get(node, {}).get(key, "?")

    def _start_of(self, stamp):
        for sent, data in self._infos.take() if self._infos else ():
            self._sent[Reader(data).header()[0]] = sent
        return self._sent.get(stamp, stamp)


def usage(process):
    """A process's CPU seconds, and its resident megabytes."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6
