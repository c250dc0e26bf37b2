"""The paper's Figure 3: two closed routes of 6,000 frames, four estimators, zooms on the revisits.

python -m benchmarks.figure3 [--out docs/figure3.png]

A simulated camera slides under a ceiling without turning, and its images go through the front end
and the model of config/paper.yaml.
"""

import argparse
import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.estimating import ROOT, print_head, print_row, run, track
from dun_slam.config.parameter_files import load_config
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry.camera import Camera
from dun_slam.sim.routes import Route
from dun_slam.sim.scenes import Scene
from dun_slam.sim.simulation import Simulation

FRAMES = 6000
WEAVE = 0.01  # metres: the paper's routes were marked on the floor
ROUTES = {
    "(a) One loop": Route(
        ((0, 0), (8, 0), (8, 3), (4, 3), (4, 6), (-2, 6), (-2, 0), (0.8, 0)),
        32.8,
        FRAMES,
        weave=WEAVE,
    ),
    "(b) Three loops": Route(
        (
            (0, 0), (8, 0), (8, 3), (3, 3), (3, -2), (-2, -2), (-2, 5), (5.5, 5), (5.5, 1.5),
            (-0.8, 1.5), (-0.8, 0), (0.8, 0),
        ),
        53.0,
        FRAMES,
        weave=WEAVE,
    ),
}  # fmt: skip
COLOURS = {"naive": "#2a9d3f", "diagonal": "#d62728", "dun_plain": "#1f6fe0", "batch": "black"}
ZOOM = 0.22  # metres from the middle of a zoom to its side


class Sliding(Simulation):
    """The same drive, always facing +x."""

    def __init__(self, route):
        super().__init__(Scene("", route, camera=Camera(320, 240, 215.0, 215.0, 159.5, 119.5)))
        self._drive.poses[:, 2] = 0.0
        self.truth.poses[:, 5:] = (0.0, 1.0)


def measure(route):
    """The truth, the parameters, and the front end's steps without their images."""
    simulation = Sliding(route)
    parameters = simulation.rig.to_parameters() | load_config(ROOT / "config" / "paper.yaml")
    return simulation.truth, parameters, track(simulation, parameters)


def offsets(trajectory, truth):
    """The positions, and their errors with the first poses aligned."""
    points = trajectory.poses[:, :2] + truth.poses[0, :2]
    return points, points - truth.poses[np.searchsorted(truth.stamps, trajectory.stamps), :2]


def draw(axes, title, truth, paths):
    whole, *zooms, errors = axes
    line = truth.poses[:, :2]
    gaps = np.linalg.norm(line[FRAMES // 2 :, None] - line[None, :200:10], axis=2).min(axis=1)
    centre = line[FRAMES // 2 + np.flatnonzero(gaps < 0.1)[0]] + (0.1, 0.0)
    for panel in (whole, *zooms):
        panel.plot(*line.T, color="0.85", linewidth=6, label="truth")
        panel.set_aspect("equal")
    for name, trajectory in paths.items():
        points, error = offsets(trajectory, truth)
        style = {"color": COLOURS[name], "linewidth": 1.0}
        wide = {"linewidth": 2.5} if name in ("naive", "dun_plain") else {}  # These lie underneath.
        whole.plot(*points.T, label=name, **style)
        zooms[name in ("dun_plain", "batch")].plot(*points.T, **style | wide)
        errors.plot(1000 * np.linalg.norm(error, axis=1), **style)
    whole.plot(*centre, "s", markersize=14, fillstyle="none", color="0.3")
    whole.set(title=title, xlabel="m", ylabel="m")
    for panel, names in zip(zooms, ("naive, diagonal", "dun_plain, batch"), strict=True):
        xlim, ylim = centre[:, None] + (-ZOOM, ZOOM)
        panel.set(title=f"Revisit: {names}", xlim=xlim, ylim=ylim, xlabel="m")
    errors.set(title="Final error", xlabel="frame", ylabel="mm")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "figure3.png")
    out = parser.parse_args().out
    figure = Figure(figsize=(14, 7), layout="constrained")
    print_head("Route", "Estimator", "Tracked", "Error", "Largest jump")
    for axes, (title, route) in zip(figure.subplots(2, 4), ROUTES.items(), strict=True):
        truth, parameters, steps = measure(route)
        paths = {name: run(name, steps, parameters)[1] for name in COLOURS}
        for name, trajectory in paths.items():
            jump = np.linalg.norm(np.diff(offsets(trajectory, truth)[1], axis=0), axis=1).max()
            error = position_errors(trajectory, truth).rms
            tracked = f"{len(trajectory.stamps) / FRAMES:.1%}"
            print_row(title, f"`{name}`", tracked, f"{1e3 * error:.1f} mm", f"{1e3 * jump:.1f} mm")
        draw(axes, title, truth, paths)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    drawing = io.BytesIO()
    figure.savefig(drawing, dpi=90)
    Image.open(drawing).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(
        out, optimize=True
    )


if __name__ == "__main__":
    main()
