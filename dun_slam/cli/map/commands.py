"""`dun-slam map`: look at a saved map, export it, join it to others, move it, or cut it down."""

import json
import os
from pathlib import Path
from typing import Annotated

from dun_slam.cli.options import Text
from dun_slam.cli.parsing import flag, option, positional
from dun_slam.cli.terminal import say
from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home

Source = Annotated[Path, positional("MAP", "A saved map.")]
Out = Annotated[Path, option("MAP", "The map to write. One that is there is kept as MAP.bak.")]


def info(source: Source, as_json: Annotated[bool, flag("For programs.", "--json")] = False) -> None:
    """Print its extent, submaps, drives and rigs, and how well each part is held."""
    from dun_slam.cli.map.figures import print_info
    from dun_slam.maps.info import map_info

    facts = map_info(source)
    print(json.dumps(facts, indent=2)) if as_json else print_info(facts)


def export(
    source: Source,
    out: Annotated[Path, option("DIR", "Where the files go.")],
    robot_radius: Annotated[
        float, option("M", "Nav2's grid is free this far around the paths (0.2).")
    ] = 0.2,
) -> None:
    """Write its keyframes, landmarks and ceiling, a page, and a grid for Nav2."""
    from dun_slam.io.formats.maps import read_map
    from dun_slam.maps.export import NAMES, export_map

    source, out = expand_home(source), expand_home(out)
    stored = read_map(source)
    if os.path.realpath(source) in (os.path.realpath(out / name) for name in NAMES):
        raise InputError(f"The export would replace the map {source}. Choose another --out.")
    export_map(stored, out, robot_radius, source.name)
    say(f"Exported: {out / 'map.html'}")


def merge(
    sources: Annotated[list[Path], positional("MAP", "Maps that overlap.")],
    out: Out,
) -> None:
    """Join maps where they overlap, in the first one's frame. One alone is adjusted as a whole."""
    from dun_slam.cli.map.figures import editing
    from dun_slam.maps.merge import merge_maps

    with editing(sources, out) as (maps, save):
        save(merge_maps(maps, [*map(str, sources)]))


def align(
    source: Source,
    out: Out,
    path: Annotated[
        Text, option("P.tum", "A drive in the map's frame, as `run` writes it.")
    ] = None,
    reference: Annotated[Text, option("R.tum", "The same drive in the frame to take.")] = None,
    points: Annotated[Text, option("FILE", "Instead, rows of map_x map_y x y.")] = None,
    keep_scale: Annotated[bool, flag("Only turn and shift.")] = False,
) -> None:
    """Move and scale it onto a reference path or surveyed points, and print the residuals."""
    from dun_slam.cli.map.figures import editing, print_alignment
    from dun_slam.maps.align import align_map, read_points

    if bool(points) == bool(path) or bool(path) != bool(reference):
        raise InputError("Give either --path and --reference, or --points.")
    with editing([source], out) as ((stored,), save):
        pairs = read_points(points) if points else (path or "", reference or "")
        aligned = align_map(stored, pairs[0], pairs[1], keep_scale)
        print_alignment(aligned)
        save(aligned.map)


def trim(
    source: Source,
    out: Out,
    region: Annotated[
        list[str] | None, option("X0,Y0,X1,Y1", "A box in metres, or a polygon's corners.")
    ] = None,
    submap: Annotated[list[int] | None, option("N", "As `map info` numbers them.")] = None,
    drive: Annotated[list[int] | None, option("N", "As `map info` numbers them.")] = None,
) -> None:
    """Drop regions, submaps or drives. With none named, drop what never joined the map."""
    from dun_slam.cli.map.figures import editing
    from dun_slam.files.cells import parse_finite
    from dun_slam.maps.trim import trim_map

    regions = [
        [parse_finite(word, "--region") for word in text.replace(",", " ").split()]
        for text in region or ()
    ]
    with editing([source], out) as ((stored,), save):
        trimmed = trim_map(stored, regions, submap or (), drive or ())
        say(f"Dropped {len(stored.atlas) - len(trimmed.atlas):,} keyframes.")
        save(trimmed)
