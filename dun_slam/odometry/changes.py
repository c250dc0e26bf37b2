"""From the fit in six degrees of freedom to the pose changes in SE(2) that estimators read."""

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.mapping.adjustment.region import Closure
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.calibrator import Calibrator
from dun_slam.mapping.poses import planar
from dun_slam.records import PoseChange, Step
from dun_slam.tracking.aligner import Fit

_SHARED = 17.0
"""A fit takes its matches to be independent, and the map to be exact. This factor on its covariance
covers the base's own error, and what the matches share. It was set by NEES on simulated drives."""
_CLEANEST = 0.55  # the mean chi² of the cleanest images


def measured_covariance(fit: Fit) -> Floats:
    """That of a frame's pose in any of its bases, in the frame's axes: the fit's marginal.

    Residuals grow where patches are not level or span two heights. Those errors are larger than
    image noise and also persist from frame to frame, so the covariance grows faster than they do.
    """
    return fit.planar_covariance(_SHARED * max(fit.chi2, _CLEANEST) ** 3)


def closure_of(index: int, fit: Fit) -> Closure:
    """That of a keyframe which has this fit in another place."""
    base, covariance = fit.local.keyframes[0], measured_covariance(fit)
    return Closure(index, base, fit.pose, covariance, fit.observations())


def step_of(
    atlas: Atlas,
    calibrator: Calibrator,
    stamp: int,
    pose: Floats,
    bases: dict[int, Floats],
    keyframe: bool,
) -> Step:
    """A body pose against its bases, as the map has those now.

    While the scale, the lens or the mount is unsure, so is each change.
    """
    stamps, here, changes = atlas.states.rows["stamp"], planar(pose), []
    for base, covariance in bases.items():
        change = se2.between(atlas.planar(base), here)
        covariance = calibrator.widened(covariance, base, change)
        changes.append(PoseChange(stamps.item(base), change, covariance))
    return Step(stamp, keyframe, tuple(changes), attitude=tuple(pose[2:5].tolist()))


def keyframe_step(atlas: Atlas, calibrator: Calibrator, index: int) -> Step:
    """A keyframe's step."""
    stamp, bases = int(atlas.states.rows["stamp"][index]), atlas.keyframes[index].bases
    return step_of(atlas, calibrator, stamp, atlas.poses[index], bases, True)
