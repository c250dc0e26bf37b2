"""Programs that see fake_camera.c as /dev/video_fake."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

DEVICE = "/dev/video_fake"
needs_compiler = pytest.mark.skipif(
    not (shutil.which("cc") or os.environ.get("CI")), reason="no C compiler"
)


def plug_in(folder):
    """The environment of such a program. The file `plug` of `folder` says what is plugged in."""
    library, source = folder / "fake.so", Path(__file__).with_name("fake_camera.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-w", "-o", library, source], check=True)
    (folder / "plug").touch()
    fake = {"LD_PRELOAD": library, "FAKE_CAMERA": folder / "plug", "ROS_HOME": folder}
    return os.environ | {name: str(path) for name, path in fake.items()}
