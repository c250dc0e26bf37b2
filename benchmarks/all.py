"""Every benchmark in turn, each in a process of its own. This is `make bench`.

python -m benchmarks.all [NAME ...]

It prints the tables that the manual carries. All of it takes about two hours on an idle machine,
and 7 GB in out/recordings.
"""

import subprocess
import sys

BENCHMARKS = {
    "buildings": "docs/benchmarks.md",
    "ceilings": "docs/benchmarks.md",
    "maps": "docs/benchmarks.md",
    "speed": "docs/benchmarks.md",
    "live": "docs/benchmarks.md",
    "topics": "docs/benchmarks.md",
    "view": "docs/benchmarks.md",
    "laps": "docs/benchmarks.md",
    "graphs": "docs/benchmarks.md",
    "isam2": "docs/benchmarks.md",
    "ekf_slam": "docs/benchmarks.md",
    "monoslam": "docs/benchmarks.md",
    "rgbd": "docs/benchmarks.md",
    "calibration": "docs/benchmarks.md",
    "faults": "docs/benchmarks.md",
}


def main():
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Use: {', '.join(BENCHMARKS)}.")
    failed = []
    for name in names:
        print(f"\n## {name}, for {BENCHMARKS[name]}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
