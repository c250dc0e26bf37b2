"""`dun-slam simulate`: render a scene to a folder."""

from pathlib import Path
from typing import Annotated

from dun_slam.cli.parsing import option, positional


def simulate(
    scene: Annotated[str, positional("SCENE", "Such as demo or office. An unknown one lists all.")],
    out: Annotated[Path, option("DIR", "The folder to write.")],
    seed: Annotated[int, option("N", "Varies the place, the drive and the noise (0).")] = 0,
    frames: Annotated[int | None, option("N", "Only the first so many frames.")] = None,
) -> None:
    """Render a drive under a ceiling or through a building: images, lens, rig, truth and wheels."""
    from dun_slam.cli.terminal import say, with_progress
    from dun_slam.sim.simulation import Simulation

    simulation = Simulation(scene, seed, frames)
    simulation.write(out, with_progress(simulation, len(simulation)))
    say(f"Wrote {len(simulation)} frames to {out}. {simulation.scene.summary}.")
