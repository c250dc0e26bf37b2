import pytest
from support.lens_files import write

from dun_slam.io.formats.lenses import fit_camera, load_calibration


@pytest.fixture
def load(tmp_path):
    """The camera that a file's content gives for images of 640x480."""
    return lambda content, topic="": fit_camera(
        load_calibration(write(tmp_path / "lens", content), topic), 640, 480
    )
