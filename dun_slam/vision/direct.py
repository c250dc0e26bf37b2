"""Direct image alignment: the motion that minimises the photometric error.

    E(T) = sum over y of  cost( (I2(pi(T Z1(y) y)) - gain I1(y) - offset) / sigma )

It is solved from coarse to fine, by iteratively reweighted Gauss-Newton steps. The steps are
inverse compositional: the twist is found for the keyframe, whose derivatives never change, and
its inverse is applied to T. Images are float32, with NaN wherever they must not be used.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se3
from dun_slam.geometry.camera import Camera
from dun_slam.inference.losses import Loss
from dun_slam.vision import warping
from dun_slam.vision.evidence import Evidence, gather_evidence, sum_cells
from dun_slam.vision.normal_equations import products, solve_step, weigh

Levels = Mapping[int, Floats]
"""Images by their level in a pyramid. Pixel p of level l lies at p * 2**l in the full image."""

CELLS = 108
"""About how many squares an image is cut into, whose errors are taken to be independent."""

_STEPS = 20
_SETTLED, _NEAR = 0.01, 0.05
"""Pixels of a level: a smaller step ends the finest level, and the others."""


@dataclass(frozen=True, eq=False)
class Template:
    """The chosen pixels of one level of a keyframe.

    `points` (3, N) are in its optical frame. `rows` (8, N) are the derivatives of the
    brightness along the six twists, then the brightness, then ones. `cells` (N,) number the
    squares of the image. A step s moves the points by about sqrt(s' `metric` s) of its pixels.
    """

    level: int
    points: Floats
    rows: Floats
    cells: Ints
    metric: Floats


@dataclass(frozen=True, eq=False)
class Alignment:
    """A motion, with the evidence for it. The frame's brightness is `gain` I1 + `offset`.

    The 6x6 `covariance` is in the frame's tangent space: truth = `key_T_frame` Exp(noise).
    `overlap` is the share of the keyframe's points in view.
    """

    key_T_frame: Floats
    covariance: Floats
    gain: float
    offset: float
    overlap: float
    evidence: Evidence


class DirectAligner:
    """Aligns images from one camera."""

    def __init__(self, camera: Camera, loss: Loss = Loss.STUDENT_T) -> None:
        self._camera, self._loss = camera, loss

    def cut(self, level: int, image: Floats, depth: Floats, most: int) -> Template:
        """The template of one level of a keyframe, with at `most` about this many points.

        `depth` has the image's size. It is in metres along the lens, and 0 or NaN where unknown.
        """
        lens, zoom = self._camera.lens, 0.5**level
        depth = np.ascontiguousarray(depth, np.float32)
        pixels = warping.steepest_pixels(image, depth, math.ceil(math.sqrt(image.size / most)))
        points = warping.lift(lens, zoom, pixels, depth)
        jacobians = warping.differentiate(lens, zoom, image, points)
        kept = np.isfinite(jacobians[0])
        u, v = pixels[kept].T
        rows = np.vstack((jacobians[:, kept], image[v, u], np.ones(len(u), np.float32)))
        side = math.ceil(math.sqrt(image.size / CELLS))
        cells = v // side * math.ceil(image.shape[1] / side) + u // side
        points = np.ascontiguousarray(points[:, kept])
        metric = _ray_metric(points) * (zoom * self._camera.axis_fx) ** 2
        return Template(level, points, np.ascontiguousarray(rows, np.float32), cells, metric)

    def align(
        self,
        templates: Sequence[Template],
        images: Levels,
        key_T_frame: Floats,
        inverse_depth: Floats | None = None,
    ) -> Alignment | None:
        """Refine a guess with `templates`, coarsest first. None if it settles on no minimum.

        Any two images have some minimum. The caller judges it by the alignment's evidence.
        `inverse_depth` is the frame's own, at the finest level, if it has one. Its misfit with
        the moved points then joins the error; the evidence remains that of the brightness.
        """
        frame_T_key, fit = se3.inverse(se3.tidy(key_T_frame)), None
        for template in templates:
            image = images[template.level]
            if template is templates[-1]:
                fit = self._descend(template, image, inverse_depth, frame_T_key, _SETTLED)
            else:
                fit = self._descend(template, image, None, frame_T_key, _NEAR)
            if fit is not None:
                frame_T_key = fit.frame_T_key
        if fit is None or fit.last_step > _NEAR:
            return None
        return self._assess(templates[-1], images[templates[-1].level], fit)

    def _descend(
        self,
        template: Template,
        image: Floats,
        inverse_depth: Floats | None,
        frame_T_key: Floats,
        tolerance: float,
    ) -> "_Fit | None":
        """Reweighted Gauss-Newton steps on one level."""
        lens, zoom, rows = self._camera.lens, 0.5**template.level, template.rows
        weights = np.empty(len(template.cells), np.float32)
        by_depth = (
            None
            if inverse_depth is None
            else self._depth_jacobian(template, inverse_depth, frame_T_key)
        )
        extra: Floats = np.zeros((7, 7))
        last: Floats = np.zeros(6)
        loss, gain, offset, boost = Loss.GAUSSIAN, 1.0, 0.0, 1.0
        for _ in range(_STEPS):
            points = warping.move(frame_T_key, template.points)
            seen = warping.sample(lens, zoom, image, points)
            if by_depth is not None and inverse_depth is not None:
                misfit = warping.sample(lens, zoom, inverse_depth, points) - 1.0 / points[2]
                extra = _misfit_products(self._loss, by_depth, misfit)
            # Until the exposure is known, residuals cannot tell outliers from the rest.
            for stage in (loss,) if loss is self._loss else (loss, self._loss):
                scale = weigh(stage.value, rows[-2], seen, gain, offset, weights) / gain
                step, gain, offset = solve_step(products(rows, seen, weights), scale**2 * extra)
                if math.isnan(gain + scale):
                    return None
            loss = self._loss
            # Noise in the keyframe's derivatives, and the reweighting, both make steps too short.
            # The secant from the last step measures by how much.
            along = last @ template.metric
            if (before := along @ last) > 0.0:
                boost = min(max(boost / max(1.0 - float(along @ step / before), 0.25), 1.0), 3.0)
            last, size = step, boost * math.sqrt(abs(step @ template.metric @ step))
            frame_T_key = frame_T_key @ se3.exp(-boost * step)
            if size < tolerance:
                break
        return _Fit(frame_T_key, gain, offset, size, seen, weights)

    def _depth_jacobian(
        self, template: Template, inverse_depth: Floats, frame_T_key: Floats
    ) -> Floats:
        """The derivatives (6, N) of the misfit in 1 / depth, or 0 where it is unknown.

        They are taken once: by the finest level, the pose has little left to move.
        """
        x, y, z = points = warping.move(frame_T_key, template.points)
        lens, zoom = self._camera.lens, 0.5**template.level
        jacobians = warping.differentiate(lens, zoom, inverse_depth, points)
        jacobians[2:5] += np.array((np.ones_like(z), y, -x)) / z**2
        moved = se3.adjoint(frame_T_key).astype(np.float32)
        by_depth: Floats = moved.T @ np.where(np.isfinite(jacobians[0]), jacobians, np.float32(0.0))
        return by_depth

    def _assess(self, template: Template, image: Floats, fit: "_Fit") -> Alignment | None:
        """The covariance C^-1 (sum of g g') C^-1, from the curvature and each cell's gradient g.

        The textbook sigma² (J' W J)^-1 takes each pixel's error to be independent, and the noise
        in J to be signal. It is many times too small on real images.
        """
        lens, zoom = self._camera.lens, 0.5**template.level
        moved = se3.adjoint(fit.frame_T_key)
        theirs = warping.differentiate(
            lens, zoom, image, warping.move(fit.frame_T_key, template.points)
        )
        theirs = (moved.T / fit.gain).astype(np.float32) @ theirs
        sums = sum_cells(
            template.rows, theirs, template.cells, fit.seen, fit.weights, fit.gain, fit.offset
        )
        evidence = gather_evidence(*sums)
        if not evidence.coherence() > 1e-6:
            return None
        curvature = evidence.shared.sum(axis=0)
        shifts = moved @ np.linalg.solve(curvature, evidence.gradients.T)
        overlap = float(evidence.points.sum() / len(template.cells))
        key_T_frame = se3.inverse(fit.frame_T_key)
        return Alignment(key_T_frame, shifts @ shifts.T, fit.gain, fit.offset, overlap, evidence)


@dataclass(frozen=True, eq=False)
class _Fit:
    """Where one level's steps ended, with the frame's brightness and the weight at each point."""

    frame_T_key: Floats
    gain: float
    offset: float
    last_step: float
    seen: Floats
    weights: Floats


def _misfit_products(loss: Loss, by_depth: Floats, misfit: Floats) -> Floats:
    """The normal equations of the depth's misfit, in units of its own scale."""
    weights = np.empty_like(misfit)
    scale = weigh(loss.value, np.zeros_like(misfit), misfit, 1.0, 0.0, weights)
    sums = products(by_depth, misfit, weights)
    return np.zeros_like(sums) if math.isnan(scale) else sums / scale**2


def _ray_metric(points: Floats) -> Floats:
    """The matrix M (6, 6) with twist' M twist the mean squared angle by which the rays turn."""
    sample = points[:, :: points.shape[1] // 100 + 1].T.astype(float)
    ranges = np.linalg.norm(sample, axis=1)[:, None, None]
    hats = np.cross(np.eye(3), sample[:, None]) / ranges
    turns = np.concatenate((hats / ranges, -hats @ hats), axis=2).reshape(-1, 6)
    return np.asarray(turns.T @ turns / max(len(sample), 1))
