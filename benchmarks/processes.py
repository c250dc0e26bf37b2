"""What a whole process costs."""

import subprocess
import sys
from dataclasses import dataclass

# A child's peak memory starts from its parent's, so this small process stands between.
_GO_BETWEEN = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "w")).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


@dataclass(frozen=True)
class Cost:
    """The CPU time of all of a process's threads, and its peak resident memory."""

    cpu_seconds: float
    megabytes: float


def measure_process(command, log="/dev/null", environment=None, check=True):
    """Run a command with its output in `log`. Returns its cost and its exit status."""
    go_between = [sys.executable, "-I", "-S", "-c", _GO_BETWEEN, log, *command]
    answer = subprocess.run(go_between, check=True, stdout=subprocess.PIPE, env=environment)
    status, *cost = answer.stdout.split()
    if check and int(status):
        raise subprocess.CalledProcessError(int(status), command)
    return Cost(*map(float, cost)), int(status)
