"""Two machines, played by two network namespaces, with the link between them cut for a while.

    python -m benchmarks.hosts
    python -m benchmarks.hosts --estimators dun,ekf_slam --cut 0

The robot plays a drive through its camera and odometry, and keeps a dun_node of its own to compare
with. The estimators run on the other machine. It needs Linux, iproute2 and root.
"""

import argparse
import json
import os
import select
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import rclpy
from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import deserialize_message
from rclpy.time import Time

from dun_slam.ros.launch.layout import describe
from dun_slam.ros.launch.processes import Processes
from dun_slam.ros.runtime.topics import Topics
from dun_slam.ros.wire.cdr import Reader
from dun_slam.sim.simulation import Simulation

ADDRESSES = {"robot": "10.0.0.1/24", "remote": "10.0.0.2/24"}
LINK = "wire"
TIMEOUT = 400.0  # seconds, which allow for a cold compile on a busy machine


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


def drive_apart(options, last_stamp, cut):
    """What each host has to say of a recording, by the host's name. See `be_host`."""
    names = {host: f"dun_slam_{os.getpid()}_{host}" for host in ADDRESSES}
    with ExitStack() as stack:
        for name in names.values():
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {names['robot']} link add {LINK} type veth peer {LINK} netns {names['remote']}")
        hosts = {}
        for host, name in names.items():
            ip(f"-n {name} address add {ADDRESSES[host]} dev {LINK}")
            ip(f"-n {name} link set lo up")
            ip(f"-n {name} link set {LINK} up")
        for host, name in names.items():
            # With one /dev/shm, Fast DDS could go round the link.
            alone = ["sh", "-c", 'mount -t tmpfs none /dev/shm && exec "$@"', "sh"]
            task = json.dumps([host, options, last_stamp, cut])
            hosts[host] = stack.enter_context(
                subprocess.Popen(
                    ["ip", "netns", "exec", name, *alone, sys.executable, __file__, "--be", task],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"},
                )
            )
        heard, waiting = {}, {process.stdout: host for host, process in hosts.items()}
        while waiting:  # on both at once, so that either's failure ends it
            for pipe in select.select([*waiting], [], [])[0]:
                if not (line := pipe.readline()):
                    raise RuntimeError(f"The host {waiting[pipe]} has failed. See its log.")
                heard[waiting.pop(pipe)] = json.loads(line)
        return {host: heard[host] for host in hosts}


def be_host(host, options, last_stamp, cut):
    """Run one host's nodes, print what it has at the last frame, and go on until stdin closes."""
    programs, topic = describe(options, host=host), "dun/path"
    if host == "robot":
        (dun,) = describe(options | {"estimators": "dun", "publish_tf": False}, host="remote")
        moved = {f"dun/{name}": f"own/{name}" for name in ("path", "pose", "covariance")}
        programs.append(replace(dun, name="own_node", remappings=moved))
        topic = "own/path"
    with Processes(output=sys.stderr.buffer) as processes:
        for program in programs:
            processes.start(program)
        rclpy.init(args=[])
        paths = Topics(rclpy.create_node(f"{host}_listener")).subscribe(PathMessage, topic, 10_000)
        heard = listen(paths, processes, last_stamp, cut if host == "robot" else 0)
        print(json.dumps(heard), flush=True)
        sys.stdin.read()


def listen(paths, processes, last_stamp, cut):
    """The last path, the count of paths, the longest silence, and the bytes a second sent."""
    deadline, times, stamp, restore_at = time.monotonic() + TIMEOUT, [], None, None
    while stamp != last_stamp:
        if select.select([sys.stdin], [], [], 0.02)[0]:
            sys.exit("The program that started this host has ended.")
        if dead := {name: status for name, status in processes.ended().items() if status}:
            sys.exit(f"These nodes have died, after the log above: {dead}.")
        if (now := time.monotonic()) > deadline:
            raise TimeoutError(f"The last frame never came on {paths.topic}.")
        for _, data in paths.take():
            if not times:
                sent = bytes_sent()
            times.append(now)
            stamp = Reader(data).header()[0]
        if cut and stamp is not None and stamp > last_stamp / 5:
            ip(f"link set {LINK} down")
            restore_at, cut = now + cut, 0
        if restore_at and (now > restore_at or stamp == last_stamp):
            time.sleep(max(restore_at - now, 0.0))
            ip(f"link set {LINK} up")
            restore_at = None
    poses = deserialize_message(data, PathMessage).poses
    return {
        "path": {
            Time.from_msg(pose.header.stamp).nanoseconds: (
                pose.pose.position.x,
                pose.pose.position.y,
            )
            for pose in poses
        },
        "frames": len(times),
        "silence": float(np.diff(times).max()),
        "sent": (bytes_sent() - sent) / (times[-1] - times[0]),
    }


def bytes_sent():
    return int(Path(f"/sys/class/net/{LINK}/statistics/tx_bytes").read_text())


def largest_gap(hosts):
    """Metres between the two hosts' paths, over the frames that both have."""
    robot, remote = hosts["robot"]["path"], hosts["remote"]["path"]
    return max(
        np.hypot(*np.subtract(robot[stamp], remote[stamp])) for stamp in {*robot} & {*remote}
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--estimators", default="dun")
    parser.add_argument("--cut", type=float, default=5.0, help="seconds")
    parser.add_argument("--be", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.be:
        be_host(*arguments.be)
        return

    simulation = Simulation("demo")
    with tempfile.TemporaryDirectory() as folder:
        simulation.write(Path(folder), simulation)
        options = simulation.rig.to_parameters() | {
            "source": f"{folder}/images",
            "calibration": f"{folder}/camera.yaml",
            "estimators": arguments.estimators,
            "image_transport": "compressed" if "monoslam" in arguments.estimators else "raw",
        }
        hosts = drive_apart(options, int(simulation.truth.stamps[-1]), arguments.cut)
    for host, heard in hosts.items():
        print(
            f"{host:7} answered {heard['frames']} of {len(simulation)} frames, was silent for "
            f"{heard['silence']:.1f} s at most, and sent {heard['sent'] / 1e3:.0f} kB/s"
        )
    print(f"Their last paths differ by at most {1e3 * largest_gap(hosts):.3f} mm.")


if __name__ == "__main__":
    main()
