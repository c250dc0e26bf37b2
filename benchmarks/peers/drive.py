"""A drive as every system is given it, and what a system made of it."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.peers.scoring import Score
from benchmarks.processes import Cost
from dun_slam.config.parameter_files import load_config
from dun_slam.config.rig import Rig
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.tum import read_tum
from dun_slam.records import Trajectory


@dataclass(frozen=True, eq=False)
class Drive:
    """A recording's folder. `truth` has one pose for each of the `images`."""

    folder: Path
    images: list[str]
    camera: Camera
    rig: Rig
    truth: Trajectory

    @staticmethod
    def read(folder):
        return Drive(
            folder,
            sorted(map(str, (folder / "images").iterdir())),
            load_calibration(folder / "camera.yaml"),
            Rig.from_parameters(load_config(folder / "rig.yaml")),
            read_tum(folder / "truth.tum"),
        )

    def trajectory(self, poses):
        """Rows of x, y, yaw, one for each image, with their stamps."""
        return Trajectory(self.truth.stamps, se2.to_spatial(poses))


@dataclass(frozen=True)
class Result:
    """How well a system did on a drive, and what its process cost."""

    score: Score
    cost: Cost
