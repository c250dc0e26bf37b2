"""A robot on a floor, under a ceiling whose height is known where the map starts."""

import math

import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.config.rig import Rig
from dun_slam.estimators.monoslam.belief import STEEP, Belief
from dun_slam.estimators.monoslam.management import depth_variances
from dun_slam.estimators.monoslam.motion import MOUNT_TILT, PLANE, READOUT, camera_covariance
from dun_slam.estimators.monoslam.priors.plane import FLATNESS, assign_to_plane
from dun_slam.estimators.monoslam.priors.scene import ScenePrior
from dun_slam.estimators.monoslam.projection import Views
from dun_slam.geometry import so3
from dun_slam.mapping.calibration.scale.sources import find_ceiling
from dun_slam.records import Pose

_BUMP, _TILT = 0.005, math.radians(0.2)  # The sigmas of a robot's height and tilt on its floor.
_LOSS_WIDTH = 7.0  # Those sigmas at which the floor prior has a quarter of its weight left.
_FLOOR_STEP = 0.05  # Metres plus radians of motion, after which the floor is measured again.
_FLOOR_REPEATS = 4.0  # The measurements that fall on one slope of the floor, and share its error.
_MOUNT_TILT = math.radians(0.5)  # The sigma of the error in the given mount's tilt.
_READOUT = 0.02  # The sigma of the readout time, in seconds.
_NEARER = 2.5  # The sigma of a new ρ over its mean: a table is several times nearer than a ceiling.
_MEASURED, _MEASURED_SHARE = 0.03, 0.6  # The ceiling is looked for once most depths are this good.
_FEWEST = 2.5  # Soft inliers that make a ceiling: three landmarks may be all that ducts leave.
_OVER_START = 0.15  # Landmarks first seen within this many heights of the start show its ceiling.
_FINAL = 0.4  # Heights from the start, at which the scale is final.
_COLUMNS = np.array((0, 1, 2, 3, 4, 5, MOUNT_TILT, MOUNT_TILT + 1))


class CeilingPrior(ScenePrior):
    """The floor is nearly level, ceilings are flat, and the one over the start gives the scale."""

    level = True
    most_turn = math.radians(100.0)
    farthest = 10.0

    def __init__(self, origin: Pose, rig: Rig) -> None:
        super().__init__(origin)
        self.depth = rig.ceiling_height
        self._up = math.copysign(1.0, rig.rise())
        self.arm = rig.base_t_camera
        self._base_q_camera = so3.from_matrix(rig.base_R_camera)
        self.mount = np.array((*self.arm, *self._base_q_camera))
        self._is_final = False
        self._measured_at = self.first_pose()

    def start(self, belief: Belief, image: Grey) -> None:
        covariance = camera_covariance(1e-4, 1e-4, self.depth)
        covariance[3, 3] = covariance[4, 4] = (2.0 * _MOUNT_TILT + _TILT) ** 2
        covariance[8, 8] = _BUMP**2
        map_q_camera = so3.multiply(self._map_q_first, self._base_q_camera)
        belief.place(self.first_camera(), map_q_camera, covariance)
        constants = np.array((READOUT, MOUNT_TILT, MOUNT_TILT + 1))
        belief.kalman.covariance[constants, constants] = _READOUT**2, *(_MOUNT_TILT**2,) * 2
        self.seeks_scale, self._is_final = True, False

    def depth_prior(
        self, belief: Belief, views: Views, bases: Floats, depth: float
    ) -> tuple[Floats, Floats]:
        """As high as the points in view, or the ceiling. A shallow ray more likely meets a wall."""
        landmarks = belief.landmarks
        states = landmarks.starts[views.landmarks[~landmarks.inverse[views.landmarks]]] + 2
        heights = self._up * (belief.kalman.mean[states] - belief.position[2])
        height = np.median(heights[heights > 0.0]) if (heights > 0.0).any() else self.depth
        rho = np.maximum(self._up * bases[:, 2, 2], STEEP) / height
        # The first landmarks' priors are all that holds the scale, so they are narrower.
        return rho, rho * (_NEARER if len(belief) else 1.0)

    def scale_error(self, belief: Belief, views: Views) -> float:
        """The map's height of the ceiling over the start, over the true one.

        The first depths take all that is in view to be ceiling, so ducts and walls bias them.
        """
        start, landmarks = self.first_camera(), belief.landmarks
        has_left = np.linalg.norm(belief.position - start) > _FINAL * self.depth
        self._is_final |= bool(has_left) and not self.seeks_scale
        if self._is_final:
            return 1.0
        rows = views.landmarks[landmarks.times_found[views.landmarks] > 4]
        if not has_left:
            travelled = np.linalg.norm(landmarks.anchors[rows] - start, axis=1)
            rows = rows[travelled < _OVER_START * self.depth]
        if not len(rows):
            return 1.0
        # The ceiling is the farthest, so its depths are the last to converge.
        sigmas = np.sqrt(depth_variances(belief, rows))
        if np.mean(sigmas < _MEASURED) < _MEASURED_SHARE:
            return 1.0
        points = (belief.points(rows)[0] - start) * (1.0, 1.0, self._up)
        ceiling = find_ceiling(points, sigmas * np.abs(points[:, 2]), _FEWEST)
        if ceiling is None:
            return 1.0
        if self.seeks_scale:
            self.seeks_scale = False
            belief.fix_scale(rows)
        elif ceiling.height < (1.0 - _MEASURED) * self.depth:
            return 1.0  # The ceiling that was found is now hidden by what hangs below it.
        return ceiling.height / self.depth

    def constrain(self, belief: Belief, views: Views) -> None:
        """Measure the robot to be on the floor, and new points of the ceiling to be on it.

        One spot of the floor counts once, however long the robot stands on it.
        """
        pose, then = belief.pose(), self._measured_at
        turn = 2.0 * math.acos(min(abs(float(pose[3:] @ then[3:])), 1.0))
        if np.linalg.norm(pose[:3] - then[:3]) + turn < _FLOOR_STEP and not self.seeks_scale:
            return
        self._measured_at, mean = pose, belief.kalman.mean
        heights = belief.landmarks.starts[assign_to_plane(belief, views.landmarks, self._up)] + 2
        count = 3 + len(heights)
        residual, variances = np.empty(count), np.empty(count)
        jacobian, columns = np.zeros((count, len(_COLUMNS))), np.tile(_COLUMNS, (count, 1))
        off_floor, jacobian[:3] = self.off_floor(belief)
        residual[:3] = -off_floor
        # Geman-McClure: under a Cauchy loss, the many frames of a ramp would still bend the map.
        sigmas = np.array((_BUMP, _TILT, _TILT))
        variances[:3] = _FLOOR_REPEATS * (sigmas + (off_floor / _LOSS_WIDTH) ** 2 / sigmas) ** 2
        residual[3:] = mean[PLANE] - mean[heights]
        variances[3:] = (FLATNESS * (mean[PLANE] - belief.position[2])) ** 2
        jacobian[3:, :2], columns[3:, 0], columns[3:, 1] = (1.0, -1.0), heights, PLANE
        belief.correct(residual, jacobian, np.diag(variances), columns)

    def base_link(self, belief: Belief) -> tuple[Floats, Floats]:
        """`base_link`'s pose (7,), and the Jacobian (6, 6) of its error by the camera's."""
        map_q_base = so3.multiply(belief.map_q_camera, so3.inverse(self._base_q_camera))
        arm = so3.to_matrix(map_q_base) @ self.arm
        jacobian = np.eye(6)
        jacobian[:3, 3:] = so3.hat(arm.tolist())
        return np.array((*(belief.position - arm).tolist(), *map_q_base)), jacobian

    def off_floor(self, belief: Belief) -> tuple[Floats, Floats]:
        """`base_link`'s height and the x and y of its up axis, less the mount's error.

        The Jacobian (3, 8) is by the camera's pose and that error.
        """
        pose, by_camera = self.base_link(belief)
        map_R_base = so3.to_matrix(pose[3:].tolist())
        up = map_R_base @ (*belief.kalman.mean[MOUNT_TILT : MOUNT_TILT + 2], 1.0)
        jacobian = np.zeros((3, len(_COLUMNS)))
        jacobian[0, :6] = by_camera[2]
        jacobian[1:, 3:6], jacobian[1:, 6:] = -so3.hat(up)[:2], map_R_base[:2, :2]
        return np.array((pose[2], up[0], up[1])), jacobian

    def published(self, belief: Belief) -> tuple[Floats, Floats]:
        pose, jacobian = self.base_link(belief)
        covariance = jacobian @ belief.kalman.covariance[:6, :6] @ jacobian.T
        return pose, 0.5 * (covariance + covariance.T)
