"""After a run: places the submaps that never joined the map while they were being driven.

The map may since have grown over them, and what came after a keyframe now tells as much about its
place as what came before. So the belief over places is smoothed, and its best sequence is checked.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from dun_slam.loops.places import KEYFRAMES, Places
from dun_slam.loops.recognition import Recogniser
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.records import is_stored
from dun_slam.tracking.aligner import Fit
from dun_slam.tracking.frame import Image
from dun_slam.tracking.search import Search

_WINDOW = 40
"""Keyframes that are smoothed together."""
_GAP = 5
"""Steps that the robot is taken to have gone unseen between two submaps."""
_KNOWN = 1e6
"""The likelihood ratio of a place that is certain."""
_TRIED, _CANDIDATES = 5, 24  # keyframes of a window, and places for each of them


def recognise_submaps(atlas: Atlas, search: Search) -> Iterator[tuple[int, Fit]]:
    """For each submap that can be recognised: one of its keyframes, and its fit in the map."""
    for submap in sorted(set(atlas.submaps.tolist()) - {MAP}):
        members = np.flatnonzero(atlas.submaps == submap).tolist()
        if is_stored(atlas.states.rows["stamp"][members[-1]]):
            continue  # The run that saved it has tried already.
        members = [index for index in members if atlas.optics_of(index) is atlas.optics]
        windows = (members[k : k + _WINDOW] for k in range(0, len(members), _WINDOW))
        found = (match for window in windows for match in _matches(atlas, search, window))
        if match := next(found, None):
            yield match


def image_of(atlas: Atlas, index: int) -> Image:
    """A keyframe as a frame again, less its finest detail."""
    optics = atlas.optics_of(index)
    size = (optics.camera.width, optics.camera.height)
    pixels = cv2.pyrUp(atlas.keyframes[index].picture.pixels(), dstsize=size)
    image = Image(optics, 0, np.asarray(pixels))
    image.twist = atlas.states.rows["twist"][index].copy()
    return image


def _matches(atlas: Atlas, search: Search, window: list[int]) -> Iterator[tuple[int, Fit]]:
    """Keyframes of the window that are recognised where the model believes them to be."""
    before, after = window[0] - 1, window[-1] + 1
    is_known = before >= 0 and atlas.submaps[before] == MAP
    places = Places(atlas, search, before if is_known else None, KEYFRAMES, remember=True)
    places.wait(_GAP)
    images = [image_of(atlas, index) for index in window]
    for image in images:
        places.look(image)
    places.wait(_GAP)
    if after < len(atlas) and atlas.submaps[after] == MAP:
        places.favour([after], _KNOWN)

    times = slice(_GAP + 1, _GAP + 1 + len(window))
    beliefs, best = places.model.smooth()[times], places.model.best_sequence()[times]
    recogniser = Recogniser(atlas, search)
    elsewhere = len(places.keyframes)
    for k in sorted(range(len(window)), key=lambda k: beliefs[k][elsewhere])[:_TRIED]:
        ranked = dict.fromkeys([best[k], *np.argsort(-beliefs[k])[:_CANDIDATES]])
        states = [state for state in ranked if state != elsewhere]
        if fit := recogniser.recognise(images[k], [places.keyframes[s] for s in states]):
            yield window[k], fit
