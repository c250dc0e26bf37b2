"""The odometry and `dun` as ROS nodes, at 640x480: CPU time, latency, memory and overload.

    python -m benchmarks.live                     everything, in about twelve minutes
    python -m benchmarks.live steady              30 Hz, in two processes and in one
    python -m benchmarks.live first               from the start of the nodes to their first pose
    python -m benchmarks.live overload            the highest rate, and a minute at twice that
    python -m benchmarks.live endurance           100,000 frames, at 70% of the highest rate

An outside best-effort camera drives through the office, there and back, for as long as it is asked
to. Latency runs from its stamp until a separate reader holds `dun/pose`. That reader takes every
path and marker too, unless a row says otherwise. CPU time is that of all the nodes' threads, and
the recipe's is measured just before each row. Linux only.
"""

import argparse
import gc
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
import rclpy

from benchmarks.estimating import print_head, print_row
from benchmarks.outside import Camera, Listener, usage
from benchmarks.recipe import run_recipe
from dun_slam.evaluation.scoring import Consistency
from dun_slam.geometry import se2
from dun_slam.io.formats.lenses import inline_lens
from dun_slam.pipeline.warm_up import warm_up
from dun_slam.ros.launch.layout import describe, in_one_process
from dun_slam.ros.launch.processes import Processes
from dun_slam.sim.simulation import Simulation

RATE = 30.0  # Hz, of the scene
RENDERED = 1800  # frames
SETTLE = 1.2  # seconds for the last answers and the next diagnostics
STARTS = 10
HELD = 0.99  # the share of frames that are answered at a rate which the machine holds


class Robot:
    """The running nodes, with the outside camera and reader."""

    def __init__(self, processes, camera, listener, truth):
        self.camera, self.listener = camera, listener
        self._processes, self._truth = processes, truth

    def usage(self):
        """CPU seconds and megabytes, of all the processes together."""
        if ended := self._processes.ended():
            raise SystemExit(f"A node has ended: {ended}")
        return np.sum([usage(process) for process in self._processes.nodes.values()], axis=0)

    def await_pose(self):
        """Stand still until the first pose, and a second more. Returns the seconds to that pose."""
        start = time.monotonic()
        while not self.listener.poses:
            self.usage()
            self.camera.play(1, RATE, standing=True)
        seconds = time.monotonic() - start
        self.camera.play(30, RATE, standing=True)
        return seconds

    def play(self, count, rate):
        """The delay of each frame, the CPU seconds of all, and the rate that was reached."""
        before = self.usage()[0]
        stamps = self.camera.play(count, rate)
        cpu = self.usage()[0] - before
        time.sleep(SETTLE)
        return self.listener.delays(stamps), cpu, 1e9 * (count - 1) / (stamps[-1] - stamps[0])

    def wrong_poses(self):
        """Of all so far, by the manual's definition."""
        poses = dict(self.listener.poses)
        stamps = [stamp for stamp in poses if stamp in self.camera.shown]
        rows = np.array([poses[stamp] for stamp in stamps])
        true = self._truth[[self.camera.shown[stamp] for stamp in stamps]]
        return Consistency(stamps, np.hypot(*(rows[:, 1:3] - true).T), rows[:, 3], None).wrong

    def keyframes(self):
        return self.listener.diagnostic("odometry_node", "keyframes")


class Benchmark:
    def __init__(self, options):
        self.options, self.simulation = options, Simulation("office", frames=RENDERED)
        self.images = [frame.image for frame in self.simulation]
        first, *_ = poses = se2.from_spatial(self.simulation.truth.poses).tolist()
        self.truth = np.array([se2.between(first, pose)[:2] for pose in poses])

    @contextmanager
    def running(self, one_process=False, draws=True, delay=0.0, **source):
        """Start the nodes `delay` seconds after the outside ones.

        They have a camera of their own if there is a `source`.
        """
        programs = describe(self.simulation.rig.to_parameters() | source, camera=bool(source))
        node = rclpy.create_node("outside")
        camera = None if source else Camera(node, self.simulation.camera, self.images)
        listener = Listener(node, draws, own_camera=bool(source))
        listener.start()
        time.sleep(delay)
        try:
            with Processes(output=subprocess.DEVNULL) as processes:
                for program in in_one_process(programs) if one_process else programs:
                    processes.start(program)
                yield Robot(processes, camera, listener, self.truth)
        finally:
            listener.running = False
            listener.join()
            node.destroy_node()

    def recipe(self):
        """Its CPU seconds for a frame."""
        height = self.simulation.rig.ceiling_height
        return run_recipe(self.images[:300], self.simulation.camera, height).tracking_time

    def steady(self):
        print("\nAt 30 Hz. Targets: half of the recipe's CPU, and a p99 of 10 ms.")
        titles = "Answered", "Median", "p99", "CPU a frame", "Recipe", "Ratio", "Memory"
        print_head("Nodes", *titles)
        forms = {
            "Two processes": {},
            "Two processes, only the pose read": {"draws": False},
            "One process": {"one_process": True},
            "One process, only the pose read": {"one_process": True, "draws": False},
        }
        for title, form in forms.items():
            recipe = self.recipe()
            with self.running(**form) as robot:
                robot.await_pose()
                delays, cpu, _ = robot.play(self.options.frames, RATE)
                print_row(title, *_cells(delays, cpu, recipe, robot.usage()[1]))
        print_row("One process with `camera_node`, reading files", *self._with_own_camera())

    def first(self):
        """DDS may find the outside nodes only when they next announce themselves, every 3 s.

        So the starts are spread evenly over that period.
        """
        print(f"\nThe first pose, in {STARTS} warm starts. Target: 3 s.")
        print_head("Nodes", "Fastest", "Median", "Slowest", "Within 3 s")
        for title, one_process in (("Two processes", False), ("One process", True)):
            seconds = []
            for delay in np.linspace(0.5, 3.5, STARTS, endpoint=False):
                with self.running(one_process, delay=delay) as robot:
                    seconds.append(robot.await_pose())
            cells = (f"{one:.1f} s" for one in np.percentile(seconds, (0, 50, 100)))
            print_row(title, *cells, sum(one <= 3.0 for one in seconds))

    def _with_own_camera(self):
        recipe, count = self.recipe(), min(self.options.frames, RENDERED - 90)
        lens = inline_lens(self.simulation.camera)
        with tempfile.TemporaryDirectory() as folder:
            for index, image in enumerate(self.images[: count + 90]):
                cv2.imwrite(str(Path(folder, f"{index}.pgm")), image)
            with self.running(one_process=True, source=folder, calibration=lens) as robot:
                marks, poses = [], robot.listener.poses
                for wanted in (30, 30 + count):
                    while len(poses) < wanted:
                        robot.usage()
                        time.sleep(0.02)
                    marks.append((list(poses)[-1], *robot.usage()))
        (first, before, _), (last, after, memory) = marks
        start, end = (round(stamp * RATE / 1e9) for stamp in (first, last))
        delays = np.full(end - start, np.inf)
        answered = [row[0] for stamp, row in poses.items() if first < stamp <= last]
        delays[: len(answered)] = answered
        return _cells(delays, after - before, recipe, memory)

    @cached_property
    def highest_rate(self):
        """In a mapped place: the last of some rising rates at which nearly all are answered."""
        if self.options.highest:
            return self.options.highest
        print_head("Rate", "Answered", "p99", "CPU a frame")
        with self.running() as robot:
            robot.await_pose()
            robot.play(RENDERED, 4 * RATE)
            held, rate, failures = RATE, 4 * RATE, 0
            while failures < 2:  # A stall of the machine can spoil one round.
                delays, cpu, reached = robot.play(round(3 * rate), rate)
                answered = np.isfinite(delays).mean()
                cost = _ms(1e3 * cpu / len(delays))
                print_row(f"{reached:.0f} Hz", f"{answered:.1%}", _ms(_p99(delays)), cost)
                if answered >= HELD and reached > 0.95 * rate:
                    held, rate, failures = rate, 1.2 * rate, 0
                else:
                    failures += 1
        print(f"\nThe highest rate is {held:.0f} Hz.")
        return held

    def overload(self):
        rate, seconds = 2 * self.highest_rate, self.options.seconds
        print(f"\n{seconds} s at twice the highest rate, after the way there.", end=" ")
        print("Targets: memory within 20%, no wrong pose, and normal again in 2 s.")
        with self.running() as robot:
            robot.await_pose()
            robot.play(RENDERED, min(4 * RATE, self.highest_rate))
            memory, keyframes, stamps = [robot.usage()[1]], robot.keyframes(), []
            start = time.monotonic()
            while (elapsed := time.monotonic() - start) < seconds:
                stamps += robot.camera.play(round(rate / 2), rate)
                memory.append(robot.usage()[1])
            after = robot.play(round(6 * RATE), RATE)[0]
            delays = robot.listener.delays(stamps)
            # Normal is when every frame of a whole second is answered before the next one comes.
            is_prompt = np.convolve(after < 1e3 / RATE, np.ones(round(RATE)), "valid") == RATE
            titles = "Memory before", "Most", "Growth", "Keyframes", "Wrong poses", "Normal again"
            print_head("Rate", "Answered", "p99", *titles)
            print_row(
                f"{len(stamps) / elapsed:.0f} Hz",
                f"{np.isfinite(delays).mean():.0%}",
                _ms(_p99(delays)),
                *_growth(memory[0], max(memory), "MB"),
                f"{keyframes} to {robot.keyframes()}",
                robot.wrong_poses(),
                f"{is_prompt.argmax() / RATE:.1f} s" if is_prompt.any() else "not in 5 s",
            )

    def endurance(self):
        rate, count = 0.7 * self.highest_rate, self.options.endurance
        print(f"\n{count:,} frames at {rate:.0f} Hz. Target: within 10% after the first lap.")
        with self.running() as robot:
            robot.await_pose()
            robot.play(lap := robot.camera.lap, rate)
            memory, keyframes = robot.usage()[1], robot.keyframes()
            delays, _, _ = robot.play(rest := max(count - lap, lap), rate)
            window = min(4 * lap, rest // 2)
            print_head("", "After the first lap", "At the end", "Growth")
            print_row("Memory", *_growth(memory, robot.usage()[1], "MB"))
            early, late = _p99(delays[:window]), _p99(delays[-window:])
            print_row(f"p99 of {window:,} frames", *_growth(early, late, "ms"))
            print_row("Keyframes", keyframes, robot.keyframes(), "")
            answered = np.isfinite(delays).mean()
            print(f"\n{answered:.1%} were answered, with {robot.wrong_poses()} wrong poses.")


def _p99(delays):
    """Of the frames that were answered."""
    answered = delays[np.isfinite(delays)]
    return np.percentile(answered, 99) if len(answered) else np.nan


def _ms(milliseconds):
    return f"{milliseconds:.1f} ms"


def _growth(before, after, unit):
    return f"{before:.1f} {unit}", f"{after:.1f} {unit}", f"{after / before - 1:+.1%}"


def _cells(delays, cpu, recipe, memory):
    cost = cpu / len(delays)
    times = map(_ms, (np.median(delays), _p99(delays), 1e3 * cost, 1e3 * recipe))
    return f"{np.isfinite(delays).mean():.1%}", *times, f"{cost / recipe:.2f}", f"{memory:.0f} MB"


def main(words=None):
    parts = "steady", "first", "overload", "endurance"
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--frames", type=int, default=900, help="in each row at 30 Hz")
    parser.add_argument("--highest", type=float, help="the highest rate in Hz, if it is known")
    parser.add_argument("--seconds", type=int, default=60, help="of overload")
    parser.add_argument("--endurance", type=int, default=100_000, help="frames")
    options = parser.parse_args(words)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")

    for part in ("odometry", "dun"):  # So that every start is warm.
        warm_up(part)
    benchmark = Benchmark(options)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)
    rclpy.init(args=[])
    gc.freeze()
    sys.setswitchinterval(0.0002)  # The camera must not hold up the reader.
    for part in options.parts or parts:
        getattr(benchmark, part)()
    print(f"\nThe load average is {os.getloadavg()[1]:.1f}.")
    rclpy.shutdown()


if __name__ == "__main__":
    main()
