"""The nodes as processes, fed by an outside best-effort camera: answers, latency, CPU and memory.

    python -m benchmarks.live                                        odometry and dun at 30 Hz
    python -m benchmarks.live --estimators dun,ekf_slam,monoslam
    python -m benchmarks.live --rates 60,120,180,240,360,480         the highest rate held
    python -m benchmarks.live --rates 150 --frames 10000 --rounds 10    100,000 frames, sped up

The camera stamps each image as it sends it, and drives the scene forwards and backwards for as
long as it is asked to. Latency runs from that stamp until a separate reader holds the pose. Paths
and markers are read too, so they are built. The camera is already running when the nodes are
started, which times the first pose: run it twice for a warm cache. Linux only.
"""

import argparse
import gc
import itertools
import os
import subprocess
import threading
import time
from collections import Counter, deque
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CameraInfo, Image
from visualization_msgs.msg import MarkerArray

from dun_slam.ros.launch.layout import describe
from dun_slam.ros.launch.processes import Processes
from dun_slam.ros.nodes.camera import describe_camera
from dun_slam.ros.runtime.topics import Topics, profile
from dun_slam.ros.wire.messages import UNKNOWN_VARIANCE, read_pose, write_image
from dun_slam.sim.simulation import Simulation

SETTLE = 1.5  # seconds for the last answers and the next diagnostics, after each round


class Camera:
    """Another package's driver, which shows the images there and back again."""

    def __init__(self, node, lens, images):
        self._infos, self._images = (
            node.create_publisher(kind, f"camera/{topic}", profile(5, reliable=False))
            for kind, topic in ((CameraInfo, "camera_info"), (Image, "image_raw"))
        )
        info = CameraInfo(width=lens.width, height=lens.height)
        describe_camera(info, lens)
        self._info, self._first = serialize_message(info), images[0]
        self._drive = itertools.cycle(images + images[-2:0:-1])

    def play(self, count, rate, standing=False):
        start = time.monotonic()
        for index in range(1, count + 1):
            time.sleep(max(start + index / rate - time.monotonic(), 0.0))
            image = self._first if standing else next(self._drive)
            self._infos.publish(self._info)
            self._images.publish(write_image(time.time_ns(), "camera", image))


class Listener(threading.Thread):
    """Times the poses that are not lost as they come, and counts the rest."""

    def __init__(self, node, estimators):
        super().__init__(daemon=True)
        self._topics = topics = Topics(node)
        self._reports = deque(maxlen=20)
        self._poses = {
            name: topics.subscribe(PoseWithCovarianceStamped, f"{name}/pose", 1000)
            for name in estimators
        }
        self._others = {
            f"{name}/{topic}": topics.subscribe(kind, f"{name}/{topic}", 1000)
            for name in estimators
            for topic, kind in (("path", PathMessage), ("covariance", MarkerArray))
        }
        self._others["changes"] = topics.subscribe(Odometry, "odometry/pose_change", 10_000)
        self._diagnostics = topics.subscribe(DiagnosticArray, "/diagnostics", 100)
        self.running = True
        self.clear()

    def clear(self):
        self.delays, self.counts = {name: [] for name in self._poses}, Counter()

    def run(self):
        while self.running:
            self._topics.wait(list(self._poses.values()), 0.1)
            for name, reader in self._poses.items():
                for _, data in reader.take():
                    now, pose = time.time_ns(), read_pose(data)
                    if pose.covariance[0, 0] < UNKNOWN_VARIANCE:
                        self.delays[name].append((now - pose.stamp) / 1e6)
            for topic, reader in self._others.items():
                self.counts[topic] += len(reader.take())
            for _, data in self._diagnostics.take():
                self._reports.append(data)

    def diagnostics(self):
        """Each node's last values."""
        reports = list(self._reports)
        statuses = (deserialize_message(data, DiagnosticArray).status[0] for data in reports)
        return {status.name: {v.key: v.value for v in status.values} for status in statuses}


def usage(process):
    """A process's CPU seconds, and its resident megabytes."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def time_the_start(programs, processes, camera, listener):
    start, waiting = time.monotonic(), set(listener.delays)
    for program in programs:
        processes.start(program)
    while waiting:
        if processes.ended():
            raise SystemExit(f"A node has ended: {processes.ended()}")
        camera.play(1, 30.0, standing=True)
        for name in [name for name in waiting if listener.delays[name]]:
            print(f"{name}: first pose {time.monotonic() - start:.2f} s after the start")
            waiting.remove(name)
    camera.play(30, 30.0, standing=True)
    time.sleep(SETTLE)


def play_round(nodes, camera, listener, count, rate):
    listener.clear()
    earlier = listener.diagnostics()
    before, start = {name: usage(process)[0] for name, process in nodes.items()}, time.monotonic()
    camera.play(count, rate)
    after = {name: usage(process) for name, process in nodes.items()}
    seconds = time.monotonic() - start
    time.sleep(SETTLE)

    print(f"\n{count} frames at {count / seconds:.0f} Hz, load average {os.getloadavg()[0]:.1f}")
    print(f"{'':10} {'pose':>7} {'path':>7} {'markers':>7}   latency: median      p99     most")
    for name, delays in listener.delays.items():
        counts = (len(delays), *(listener.counts[f"{name}/{t}"] for t in ("path", "covariance")))
        shares = " ".join(f"{answers / count:7.1%}" for answers in counts)
        times = " ".join(f"{ms:5.1f} ms" for ms in np.percentile(delays or [np.nan], (50, 99, 100)))
        print(f"{name:10} {shares}          {times}")
    reports = listener.diagnostics()
    for name, (cpu, memory) in after.items():
        values = reports[name]
        notes = [f"{(cpu - before[name]) / seconds:5.1%} of a core", f"{memory:.0f} MB"]
        shown = ("dropped_slow", "missed", "keyframes")
        notes += [f"{key} {values[key]}" for key in shown if key in values]
        if "pose_changes" in values:
            sent = listener.counts["changes"]
            heard = int(values["pose_changes"]) - int(earlier[name]["pose_changes"])
            notes.append(f"lost {sent - heard} of {sent} pose changes")
        print(f"{name:14} {', '.join(notes)}", flush=True)


def main(words=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--estimators", default="dun")
    parser.add_argument("--rates", default="30", help="Hz, parted by commas")
    parser.add_argument("--frames", type=int, default=1800, help="in a round")
    parser.add_argument("--rounds", type=int, default=1, help="at each rate")
    parser.add_argument("--scene", default="office")
    parser.add_argument("--rendered", type=int, default=1800, help="the most frames to hold")
    arguments = parser.parse_args(words)

    simulation = Simulation(arguments.scene, frames=min(arguments.frames, arguments.rendered))
    images = [frame.image for frame in simulation]
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)
    options = {"estimators": arguments.estimators, **simulation.rig.to_parameters()}
    programs = describe(options, camera=False)
    outputs = [program.output.partition("/") for program in programs]
    rclpy.init(args=[])
    node = rclpy.create_node("outside")
    camera = Camera(node, simulation.camera, images)
    listener = Listener(node, [name for name, _, topic in outputs if topic == "pose"])
    listener.start()
    gc.freeze()
    with Processes(output=subprocess.DEVNULL) as processes:
        time_the_start(programs, processes, camera, listener)
        for rate in map(float, arguments.rates.split(",")):
            for _ in range(arguments.rounds):
                play_round(processes.nodes, camera, listener, arguments.frames, rate)
    listener.running = False
    listener.join()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
