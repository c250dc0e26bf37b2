"""Feed image files to monocular ORB-SLAM3. This runs in ORB-SLAM3's own environment.

python orb_slam3_driver.py FOLDER

ORB-SLAM3 is under the GPL, so nothing else imports it or this file. FOLDER holds settings.yaml and
job.json, which names the `vocabulary`, the `images` and their `period` in seconds. It gains
report.json, and then poses.txt: the final poses of the frames in the map with the most keyframes.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import cv2
import pyorbslam3

_WAKE = 0.004  # The mapper looks for a new keyframe every 3 ms.
_POLL = 0.002
_HUNG = 600  # seconds for one frame, after which the process is ended
_LAST_LOOKS = 20


class Pacer:
    """Gives each of ORB-SLAM3's background threads what a core of its own would, on any machine.

    `overhead` is the CPU time that a run at the camera's rate would not have spent.
    """

    def __init__(self, own_threads):
        self._own_threads, self._polling = own_threads, 0.0
        self._start, before = time.monotonic(), time.process_time()
        time.sleep(1.0)
        self._idle_share = (time.process_time() - before) / (time.monotonic() - self._start)
        self._used = self._clocks()

    def wait(self, seconds):
        """Until each thread sleeps, or has had this much CPU time since the last wait."""
        start = time.thread_time()
        time.sleep(_WAKE)
        while any(
            used - self._used.get(thread, 0.0) < seconds and _is_runnable(thread)
            for thread, used in self._clocks().items()
        ):
            time.sleep(_POLL)
        self._used = self._clocks()
        self._polling += time.thread_time() - start

    @property
    def overhead(self):
        """Our polling, and all the waking of ORB-SLAM3's threads to find nothing to do."""
        return self._polling + self._idle_share * (time.monotonic() - self._start)

    def _clocks(self):
        return {thread: _cpu_seconds(thread) for thread in _threads() - self._own_threads}


def _threads():
    return {int(name) for name in os.listdir("/proc/self/task")}


def _cpu_seconds(thread):
    """Linux numbers a thread's clock from its id: the complement, then flags 4 and 2."""
    try:
        return time.clock_gettime(~thread << 3 | 6)
    except OSError:  # It has ended, as a global adjustment's thread does.
        return 0.0


def _is_runnable(thread):
    try:
        return "\nState:\tR" in Path(f"/proc/self/task/{thread}/status").read_text()
    except OSError:
        return False


def main():
    folder = Path(sys.argv[1])
    job = json.loads((folder / "job.json").read_text())
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())  # ORB-SLAM3 writes its log to both.
    cv2.setNumThreads(1)
    own_threads = _threads()
    slam = pyorbslam3.Slam(job["vocabulary"], folder / "settings.yaml", pyorbslam3.Sensor.MONOCULAR)
    pacer, tracked = Pacer(own_threads), []
    for index, file in enumerate(job["images"]):
        signal.alarm(_HUNG)
        if slam.track_monocular(cv2.imread(file, cv2.IMREAD_GRAYSCALE), index * job["period"]).ok:
            tracked.append(index)
        pacer.wait(job["period"])
    # A last loop passes from thread to thread, and each sleeps for a moment in between.
    for _ in range(_LAST_LOOKS):
        pacer.wait(float("inf"))
    (folder / "report.json").write_text(
        json.dumps({"tracked": tracked, "overhead": pacer.overhead})
    )
    slam.shutdown()
    slam.save_trajectory_euroc(str(folder / "poses.txt"))
    os._exit(0)  # `shutdown` does not join the threads, so the destructors could crash.


if __name__ == "__main__":
    main()
