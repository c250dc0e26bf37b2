"""`dun-slam simulate`: render a scene to a folder."""

from pathlib import Path
from typing import Annotated

import typer


def simulate(
    scene: Annotated[str, typer.Argument(help="Such as demo or office. An unknown one lists all.")],
    out: Annotated[Path, typer.Option(help="The folder to write.", metavar="DIR")],
    seed: Annotated[int, typer.Option(help="Varies the place, the drive and the noise.")] = 0,
    frames: Annotated[int | None, typer.Option(help="Only the first so many frames.")] = None,
) -> None:
    """Render a drive under a ceiling or through a building: images, lens, rig, truth and wheels."""
    from dun_slam.cli.terminal import with_progress
    from dun_slam.sim.simulation import Simulation

    simulation = Simulation(scene, seed, frames)
    simulation.write(out, with_progress(simulation, len(simulation)))
    typer.echo(f"Wrote {len(simulation)} frames to {out}. {simulation.scene.summary}.")
