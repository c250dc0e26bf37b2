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
    "maps": "docs/maps.md",
    "speed": "docs/benchmarks.md",
    "live": "docs/benchmarks.md",
    "topics": "docs/nodes.md",
    "view": "docs/view.md",
    "laps": "docs/dun.md",
    "graphs": "docs/dun.md",
    "isam2": "docs/dun.md",
    "ekf_slam": "docs/ekf-slam.md",
    "monoslam": "docs/monoslam.md",
    "rgbd": "docs/direct.md",
    "calibration": "docs/rig.md",
    "faults": "docs/integrity.md",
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
