"""A fit against those before it: the same ceiling goes on being seen, and about as well."""

from dun_slam.integrity.legs import GATE
from dun_slam.mapping.atlas import Atlas
from dun_slam.tracking.aligner import Fit, Prior

_FEWEST_CONVERGED, _FEWEST_OLD = 3, 8
_SUSPECT = 10  # frames for which older landmarks must outlast something that comes across the view
_COLLAPSED, _FADED, _SHRUNK = 0.6, 0.75, 0.9  # of the usual share of inliers
_COARSER, _LEAST_ERROR = 3.0, 0.2  # times the usual error, and pixels besides
_SMOOTH, _LEAP = 10, 30.0  # frames in a row, each within so many pixels of the last
_MEMORY = 0.15


class Continuity:
    """Three things break it.

    A robot that is carried under a look-alike keeps only part of its inliers, and those fit badly.
    A lamp that goes out, or a passer-by, does only the first.
    A robot that drives smoothly does not leap. If it has, it may be under any look-alike, which
    only the relocaliser can tell. Stills leap all the time.
    Something that slides over the lens soon leaves only landmarks that are new.
    """

    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self._keyframes = atlas, len(atlas)
        self._share = self._error = 0.0
        self._had_converged = self._is_shrinking = False
        self._smooth = 0
        self._suspects: dict[int, int] = {}  # keyframes made as the view shrank, and their ages

    def holds(self, fit: Fit, searched: Prior | None) -> bool:
        """Whether this fit may follow. If it had to be `searched` for, that was the prediction."""
        self._note_keyframe()
        is_faded = fit.share < _FADED * self._share
        if is_faded and fit.error > _COARSER * self._error + _LEAST_ERROR:
            return False
        if searched and self._smooth >= _SMOOTH and (is_faded or searched.chi2(fit.pose) > GATE):
            return False
        if self._suspects and fit.hosted_before(min(self._suspects)) < _FEWEST_OLD:
            return False
        return fit.converged >= _FEWEST_CONVERGED or not self._had_converged

    def has_collapsed(self, fit: Fit) -> bool:
        """Whether so much has gone at once that a lamp went out, or this is a look-alike."""
        return fit.share < _COLLAPSED * self._share

    def update(self, fit: Fit, step: float) -> None:
        """It was believed, so many metres from the one before."""
        self._is_shrinking = self._smooth >= _SMOOTH and fit.share < _SHRUNK * self._share
        memory = _MEMORY if self._share else 1.0
        self._share += memory * (fit.share - self._share)
        self._error += memory * (fit.error - self._error)
        self._had_converged |= fit.converged >= 4 * _FEWEST_CONVERGED
        is_small = step * self._atlas.optics.focal * fit.inverse_height < _LEAP
        self._smooth = self._smooth + 1 if is_small or self._smooth >= _SMOOTH else 0
        self._suspects = {index: age + 1 for index, age in self._suspects.items() if age < _SUSPECT}

    def broke(self) -> None:
        """A frame was not measured. What was first seen as the view shrank may be what took it."""
        self._note_keyframe()
        for index in self._suspects:
            self._atlas.reject(self._atlas.keyframes[index].hosted)
        self._suspects, self._is_shrinking = {}, False

    def _note_keyframe(self) -> None:
        if len(self._atlas) > self._keyframes and self._is_shrinking:
            self._suspects[len(self._atlas) - 1] = 0
        self._keyframes = len(self._atlas)
