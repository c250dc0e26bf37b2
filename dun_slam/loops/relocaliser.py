"""Finds the way back to the map from a submap that is apart from it."""

import time

import numpy as np

from dun_slam.loops.places import FRAMES, Places
from dun_slam.loops.recognition import Recogniser
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.poses import placed
from dun_slam.records import Guess, is_stored
from dun_slam.tracking.aligner import Aligner, Fit, Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.search import Search

_LONGEST_WAIT = 200  # unseen frames, after which the belief has spread everywhere
_RECOGNISED, _HINTED = 200.0, 20.0
"""How much likelier a recognition, or a user's hint, is at the right place than at a wrong one."""
_SURE = 0.95  # the belief at which a place is named
_FEWEST_CONVERGED = 3  # inliers of known height
_ALL_TRIED, _EVERY = 45, 5
"""After this many frames the robot is probably off the map, and only every so many are tried."""
_AROUND, _UNCHANGED = 4, 0.6  # keyframes, and the least share of inliers among them
_VIEW = 1.5  # metres from which a keyframe can be recognised
_HINT_RANGE = 10.0  # metres of sigma
_HINT_GATE = 0.4
"""On a hint's sigmas, so that the search's gate of five rules out look-alikes beyond two."""


class Relocaliser:
    """Filters a belief over places while the robot is lost, and names one only when it is sure.

    If `live`, it passes over frames so as to take at most half of the time.
    """

    def __init__(self, atlas: Atlas, aligner: Aligner, search: Search, live: bool) -> None:
        self._live, self._rests_until = live, 0.0
        self._atlas, self._aligner, self._search = atlas, aligner, search
        self._recogniser = Recogniser(atlas, search)
        self._places: Places | None = None
        self._last_known: int | None = None
        self._blind = self._frames = 0
        self.searches = 0
        """How many frames have been compared with the map."""
        self.guess: Guess | None = None
        """Where a hint has the robot now."""

    def placed(self, index: int) -> None:
        """The frame was measured against this keyframe of the map."""
        self._last_known, self._places, self._blind = index, None, 0

    def blind(self) -> None:
        """The frame was not measured at all."""
        self._blind += 1

    def hint(self, guess: Guess) -> None:
        """The user says where the robot is."""
        self.guess, self._last_known, self._places = guess, None, None

    def look(self, image: Image) -> Fit | None:
        """The frame's fit in the map, once one place clearly wins."""
        if self._places is None:
            self._places = Places(self._atlas, self._search, self._last_known, FRAMES, False)
            self._frames = 0
        places = self._places
        if self._blind:
            places.wait(min(self._blind, _LONGEST_WAIT))
            self._blind = self._frames = 0
        self._frames += 1
        start = time.monotonic()
        if start < self._rests_until or (self._frames > _ALL_TRIED and self._frames % _EVERY):
            places.wait(1)
            return None
        self.searches += 1
        found = self._find(places, image)
        if self._live:
            self._rests_until = 2.0 * time.monotonic() - start
        return found

    def _find(self, places: Places, image: Image) -> Fit | None:
        if hint := self._hinted():
            places.favour(places.around(hint.pose, _VIEW + min(hint.sigma, _HINT_RANGE)), _HINTED)
        places.look(image)
        fit = self._recogniser.recognise(image, places.candidates(), hint)
        # A keyframe whose heights were never measured may show something that was on the lens.
        if fit is None or (fit.converged < _FEWEST_CONVERGED and MAP not in self._atlas.young):
            return None
        if not self._is_no_lookalike(image, fit):
            return None
        self._frames = min(self._frames, _ALL_TRIED - _EVERY)
        belief = places.favour({*fit.local.keyframes, *places.around(fit.pose, _VIEW)}, _RECOGNISED)
        return fit if belief > _SURE else None

    def _is_no_lookalike(self, image: Image, fit: Fit) -> bool:
        """Whether it is the place and no look-alike. A stored map has changed too much to tell.

        A look-alike's heights differ a little, which shows as an unusual error of the fit. And one
        keyframe may hold only what the two share, so those around it must fit too, unless the
        robot was lost just there.
        """
        atlas, index = self._atlas, fit.local.keyframes[0]
        if is_stored(atlas.states.rows["stamp"][index]):
            return True
        if not self._aligner.is_usual(fit.error):
            return False
        distances = np.hypot(*(atlas.poses[:, :2] - fit.pose[:2]).T)
        if self._last_known is not None and distances[self._last_known] < _VIEW:
            return True
        nearest = sorted(atlas.covisible(index), key=distances.item)
        return self._search.share_among(image, fit, nearest[:_AROUND]) > _UNCHANGED

    def _hinted(self) -> Prior | None:
        if self.guess is None:
            return None
        x, y, yaw = (_HINT_GATE * np.sqrt(self.guess.covariance.diagonal())).tolist()
        return Prior(placed(self.guess.pose), max(x, y, 0.01), max(yaw, 0.01))
