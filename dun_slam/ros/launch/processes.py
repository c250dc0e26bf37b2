"""Starts and stops the nodes of a layout as processes, where there is no `ros2 launch`."""

import ctypes
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from dun_slam.ros.launch.layout import Program, shared_file

_GRACE = 10.0  # seconds between asking a process to end and making it
_DRAIN = 2.0  # seconds for the last frames of a recording to pass through the nodes
_SET_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG, of linux/prctl.h


class Processes:
    """A context in which nodes run. They end with it, or with this process if that is killed."""

    def __init__(self, namespace: str = "/", output: IO[bytes] | None = None) -> None:
        self.nodes: dict[str, subprocess.Popen[bytes]] = {}
        self._viewers: list[subprocess.Popen[bytes]] = []
        self._namespace, self._output = namespace, output
        self._folder = tempfile.TemporaryDirectory(prefix="dun_slam_")

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *exception: object) -> None:
        everyone = [*self.nodes.values(), *self._viewers]
        for process in everyone:
            process.send_signal(signal.SIGTERM)
        deadline = time.monotonic() + _GRACE
        for process in everyone:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0.0))
            process.kill()
            process.wait()
        self._folder.cleanup()

    def start(self, program: Program) -> None:
        """Start one program."""
        file = Path(self._folder.name, f"{program.name}.yaml")
        file.write_text(program.parameter_file(self._namespace), encoding="utf-8")
        command = [sys.executable, "-m", "dun_slam.ros.programs", program.executable]
        command += [member.executable for member in program.members]
        renaming = {} if program.members else {"__node": program.name}
        arguments = self._ros_arguments(renaming | program.remappings)
        self.nodes[program.name] = self._spawn([*command, *arguments, "--params-file", str(file)])

    def open_rviz(self, program: Program) -> bool:
        """Start RViz 2 on a program's map frame, if it is installed."""
        map_frame = program.settings.frames.map_frame
        if (rviz := shutil.which("rviz2")) is not None:
            command = [rviz, "-d", str(shared_file("rviz/dun_slam.rviz")), "-f", map_frame]
            self._viewers.append(self._spawn([*command, *self._ros_arguments({})]))
        return rviz is not None

    def ended(self) -> dict[str, int]:
        """The exit status of each node that has ended."""
        statuses = {name: process.poll() for name, process in self.nodes.items()}
        return {name: status for name, status in statuses.items() if status is not None}

    def wait(self) -> int:
        """Wait until a node ends, and return the exit status. A node that fails has said why."""
        while not (ended := self.ended()):
            time.sleep(0.1)
        if not any(ended.values()) and len(ended) < len(self.nodes):  # A recording has ended.
            time.sleep(_DRAIN)
        statuses = set(self.ended().values()) - {0}
        return 2 if 2 in statuses else 1 if statuses else 0

    def _ros_arguments(self, remappings: Mapping[str, str]) -> list[str]:
        rules = {"__ns": self._namespace, **remappings}
        words = (word for old, new in rules.items() for word in ("-r", f"{old}:={new}"))
        return ["--ros-args", *words]

    def _spawn(self, command: Sequence[str]) -> subprocess.Popen[bytes]:
        prctl = getattr(ctypes.CDLL(None), "prctl", None)
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=self._output,
            preexec_fn=prctl and (lambda: prctl(_SET_DEATH_SIGNAL, signal.SIGTERM)),
        )
