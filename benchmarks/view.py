"""What `dun-slam view` costs the pose, and the memory of the nodes and the viewer over an hour.

    python -m benchmarks.view [latency] [memory] [--rounds N] [--minutes N] [--speed N]

latency: two robots, in a ROS domain each, make the same drive into a new map at 30 Hz, half a frame
apart. One has a viewer and its twin has none, so that the machine's other work cancels out. They
swap each round. Latency runs from the image's stamp until a separate reader holds `dun/pose`.

memory: an hour's frames and page updates, `--speed` times faster than real time and at half the
image's size. One page reads and another does not, and each is opened again if it is dropped.

A page here is a websocket client, since a browser without a GPU would take the nodes' cores.
Linux only.
"""

import argparse
import gc
import itertools
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger
from websockets.exceptions import ConnectionClosed

from benchmarks.outside import Camera, usage
from dun_slam.ros.launch.layout import describe
from dun_slam.ros.launch.processes import Processes
from dun_slam.ros.runtime.topics import Topics
from dun_slam.ros.wire.messages import UNKNOWN_VARIANCE, read_pose
from dun_slam.sim.simulation import Simulation

RATE, FRAMES = 30.0, 226
DRIVE = 2 * (FRAMES - 1)  # there and back
VIEWERS = {
    "none": None,
    "a page that reads": {},
    "a page that does not read": {"pages": ("stalled",)},
    "a stopped process": {"stopped": True},
    "a page that reads, --ceiling": {"options": ("--ceiling",)},
}


class Robot(threading.Thread):
    """odometry_node and dun_node, their camera, and a reader of the pose alone."""

    def __init__(self, processes, domain, rig, lens, images):
        super().__init__(daemon=True)
        os.environ["ROS_DOMAIN_ID"] = self.domain = str(domain)
        (context := rclpy.Context()).init(args=[])
        self.node = rclpy.create_node(f"outside_{domain}", context=context)
        self.nodes = processes.nodes
        self.camera, self._topics = Camera(self.node, lens, images), Topics(self.node)
        self._poses = self._topics.subscribe(PoseWithCovarianceStamped, "dun/pose", 1000)
        self._reset = self.node.create_client(Trigger, "odometry/reset")
        self.delays, self.running = [], True
        for program in describe(rig, camera=False):
            processes.start(program)
        self.start()
        self.stand_until(lambda: self.delays)

    def close(self):
        self.running = False
        self.join()
        self.node.context.shutdown()

    def run(self):
        while self.running:
            self._topics.wait([self._poses], 0.1)
            for _, data in self._poses.take():
                now, pose = time.time_ns(), read_pose(data)
                if pose.covariance[0, 0] < UNKNOWN_VARIANCE:
                    self.delays.append((now - pose.stamp) / 1e6)

    def stand_until(self, condition):
        while not condition():
            if any(process.poll() is not None for process in self.nodes.values()):
                raise SystemExit("A node has ended.")
            self.camera.play(3, RATE, standing=True)

    def is_watched(self):
        return bool(self.node.count_subscribers("/odometry/debug_image"))

    def drive_anew(self, start):
        """The share of frames answered, the median and p99 latency, and the nodes' CPU a frame."""
        self._reset.call_async(Trigger.Request())
        self.camera.play(30, RATE, standing=True)
        before = self.usage()
        time.sleep(max(start - time.monotonic(), 0.0))
        self.delays = []
        self.camera.play(DRIVE, RATE)
        time.sleep(0.5)
        cpu = 1e3 * (self.usage() - before)[:, 0].sum() / DRIVE
        return len(self.delays) / DRIVE, *np.percentile(self.delays, (50, 99)), cpu

    def usage(self):
        return np.array([usage(process) for process in self.nodes.values()])


def keep_a_page_open(url, kind, batches):
    connect = runpy.run_path(str(Path(__file__).parents[1] / "test/support/browser.py"))["connect"]
    os.nice(19)  # A user's browser has a machine of its own.
    options = {"max_queue": 1, "close_timeout": 0, "ping_interval": None}
    while True:
        with suppress(ConnectionClosed), connect(url, **options) as page:
            if kind == "stalled":
                time.sleep(60.0)  # By then the server has given it up.
                continue
            for _ in page:
                batches.value += 1


@contextmanager
def viewer(robot, pages=("reading",), options=(), stopped=False, speed=1.0):
    """Gives its process, and a counter of the batches of messages that pages have read."""
    program = (
        f"from dun_slam.view import viewer; viewer.PERIOD /= {speed}; "
        "from dun_slam.cli.main import main; main()"
    )
    command = [sys.executable, "-c", program, "view", "--port", "0", *options]
    os.environ["ROS_DOMAIN_ID"] = robot.domain
    spawn = multiprocessing.get_context("spawn")
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process,
        ExitStack() as end,
    ):
        end.callback(process.send_signal, signal.SIGCONT)
        end.callback(process.terminate)
        url, batches = process.stdout.readline().split()[1], spawn.Value("q", lock=False)
        for kind in pages:
            (page := spawn.Process(target=keep_a_page_open, args=(url, kind, batches))).start()
            end.callback(page.join)
            end.callback(page.kill)
        robot.stand_until(robot.is_watched)
        robot.camera.play(60, RATE, standing=True)
        if stopped:
            process.send_signal(signal.SIGSTOP)
        yield process, batches
    robot.stand_until(lambda: not robot.is_watched())


def measure_latency(robots, rounds):
    def drive_both():
        starts = time.monotonic() + 1.3 + np.array((0.0, 0.5 / RATE))
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(Robot.drive_anew, robots, starts))

    results = {name: [] for name in VIEWERS}
    drive_both()
    for _ in range(rounds):
        for name, options in VIEWERS.items():
            with ExitStack() if options is None else viewer(robots[0], **options):
                results[name].append(drive_both())
        robots = robots[::-1]
    print(f"\nMedians of {rounds} drives of {DRIVE} frames, load average {os.getloadavg()[1]:.1f}")
    print(f"{'viewer':30} answered {'median latency':>18} {'p99':>18} {'CPU of the nodes':>18}")
    for name, pairs in results.items():
        watched, twin = np.swapaxes(pairs, 0, 1)
        times, ratios = np.median(watched, axis=0)[1:], np.median(watched / twin, axis=0)[1:]
        cells = (f"{ms:8.2f} ms ×{ratio:5.2f}" for ms, ratio in zip(times, ratios, strict=True))
        print(f"{name:30} {watched[:, 0].mean():8.1%} {' '.join(cells)}", flush=True)


def measure_memory(robot, minutes, speed):
    def drive(name, minutes, process=None, batches=None):
        """Until that many frames have been answered."""
        robot.delays = []
        while len(robot.delays) < 60 * minutes * RATE:
            robot.stand_until(lambda: robot.delays)
            robot.camera.play(DRIVE, speed * RATE)
        sizes = [*robot.usage()[:, 1], *([usage(process)[1]] if process else [])]
        cells = [f"{size:10.1f} MB" for size in sizes] + [f"{batches.value:13}" if batches else ""]
        print(f"{name:24} {len(robot.delays):7} {' '.join(cells)}", flush=True)

    names = " ".join(f"{name:>13}" for name in (*robot.nodes, "viewer", "batches read"))
    print(f"\n{'resident, after':24}  frames {names}")
    for part in (1, 2):
        drive(f"no viewer, {part * minutes / 6:g} min", minutes / 6)
    with viewer(robot, pages=("reading", "stalled"), speed=speed) as (process, batches):
        for part in range(1, 7):
            drive(f"viewer open, {part * minutes / 6:g} min", minutes / 6, process, batches)
        process.send_signal(signal.SIGSTOP)
        drive(f"viewer stopped, {minutes / 6:g} min", minutes / 6, process, batches)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["latency", "memory"])
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--speed", type=float, default=5.0)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"latency", "memory"}:
        parser.error(f"There is no part {unknown.pop()!r}.")

    simulation = Simulation("demo", frames=FRAMES)
    rig, lens = simulation.rig.to_parameters(), simulation.camera
    images = [frame.image for frame in simulation]
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    domains = itertools.count(60 + os.getpid() % 35)
    gc.freeze()

    def start(stack, shrink=1):
        size = (lens.width // shrink, lens.height // shrink)
        shown = [cv2.resize(image, size, interpolation=cv2.INTER_AREA) for image in images]
        processes = stack.enter_context(Processes(output=subprocess.DEVNULL))
        robot = Robot(processes, next(domains), rig, lens.resized(*size), shown)
        return stack.enter_context(closing(robot))

    if "latency" in arguments.parts:
        with ExitStack() as stack:
            measure_latency([start(stack), start(stack)], arguments.rounds)
    if "memory" in arguments.parts:
        with ExitStack() as stack:
            measure_memory(start(stack, shrink=2), arguments.minutes, arguments.speed)


if __name__ == "__main__":
    main()
