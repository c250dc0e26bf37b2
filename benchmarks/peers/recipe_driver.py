"""The recipe as a program of its own, with only NumPy and OpenCV.

python -m benchmarks.peers.recipe_driver JOB.json

The job names the `images`, the `camera` and the `ceiling_height`. It prints x, y, yaw for each.
"""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.recipe import run_recipe


def main():
    job = json.loads(Path(sys.argv[1]).read_text())
    camera = SimpleNamespace(**job["camera"])
    run = run_recipe(map(Path, job["images"]), camera, job["ceiling_height"])
    np.savetxt(sys.stdout, run.poses)


if __name__ == "__main__":
    main()
