"""The map commands as the user sees them: their files are checked first, and their figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import degrees
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console
from rich.table import Table

from dun_slam.cli.terminal import printable, say, warn
from dun_slam.evaluation.wording import length, map_tables
from dun_slam.io.formats.maps import MapFile, read_map
from dun_slam.mapping.map import Map
from dun_slam.pipeline.compiling.workers import announce_compiling

if TYPE_CHECKING:
    from dun_slam.maps.align import Aligned

_LISTED = 20  # residuals


@contextmanager
def editing(
    sources: Sequence[Path], out: Path
) -> Iterator[tuple[list[Map], Callable[[Map], None]]]:
    """Gives the maps, and what saves the result. Every file is checked before the work starts."""
    target = MapFile(out)
    maps = [read_map(source) for source in sources]
    target.check()

    def save(result: Map) -> None:
        target.save(result)
        say(f"Map: {out}, with {len(result.atlas):,} keyframes.")

    with announce_compiling(warn):
        yield maps, save


def print_info(facts: Mapping[str, Any]) -> None:
    """What `map_info` gives, as tables."""
    x0, y0, x1, y1 = facts["extent_m"]
    say(
        f"Format {facts['format']}: {facts['keyframes']:,} keyframes and {facts['landmarks']:,} "
        f"landmarks. It covers {facts['covered_m2']:,.0f} m², from x {x0:.1f} to {x1:.1f} m and "
        f"y {y0:.1f} to {y1:.1f} m."
    )
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    for header, *rows in map_tables(facts).values():
        table = Table(box=None, pad_edge=False)
        for heading in header:
            table.add_column(heading, overflow="fold")
        for row in rows:
            table.add_row(*map(printable, row))
        console.line()
        console.print(table)
    say(f"\nVerdict: {facts['verdict']}.")
    for finding in facts["findings"]:
        say(f"  {finding['code']}: {finding['message']}")


def print_alignment(aligned: "Aligned") -> None:
    """The fit, and what it leaves."""
    (x, y, yaw), distances = aligned.reference_T_map, np.hypot(*aligned.residuals.T)
    say(
        f"Scale {aligned.scale:.5f}, turn {degrees(yaw):.3f}°, shift {x:.4f}, {y:.4f} m.\n"
        f"Residuals at {len(distances):,} points: {length(aligned.rms)} RMS, "
        f"{length(float(np.median(distances)))} median, {length(distances.max())} worst."
    )
    if len(distances) <= _LISTED:
        for number, (dx, dy) in enumerate(1e3 * aligned.residuals, 1):
            say(f"  Point {number}: x {dx:+.1f} mm, y {dy:+.1f} mm")
    if len(distances) == 2 and aligned.scale != 1.0:
        say("Two points always fit. Give a third to check them.")
