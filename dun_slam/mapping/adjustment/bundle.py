"""Bundle adjustment: poses, inverse heights and the calibration, by reweighted Gauss-Newton.

Landmarks are eliminated by the Schur complement. What is left has a 6x6 block for each pair of
keyframes that share a landmark or a link, and two more block rows for the calibration.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dun_slam.arrays import Floats, Ints
from dun_slam.mapping.adjustment import factors, lens
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.adjustment.unknowns import HELD, Unknowns
from dun_slam.mapping.calibration.lenses import corrected
from dun_slam.mapping.calibration.state import FOCAL, LENS, READOUT, SIZE
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.tables import PLANAR, Table, Z

_DAMPING = 1e-3
_CONVERGED = 2e-4  # metres and radians
_NO_LENSES = np.empty((0, 0))
_PULLS = 2
_WIDEST = 625.0  # times the chi² of the loss
_LONGEST_STRETCH = 0.1  # of the focal length's log, whose valley is too curved for more
_DENSE = 120  # unknowns up to which a dense solve is quicker


@dataclass(eq=False)
class Bundle:
    """A part of a map, copied so that it can be solved beside the frames. It is solved in place.

    The first `free` keyframes move, and the rest only hold landmarks. The keyframe `gauge`, if it
    is not negative, keeps its position and heading. Observations are sorted by landmark.
    `ceiling` is the z of a level ceiling that landmarks may lie on, or NaN. `rigs` are the atlas's.

    `closures` are links that pull a loop shut in the first iterations. Until then its observations
    are so far off that the robust loss ignores them.
    """

    keyframes: Table
    free: int
    gauge: int
    landmarks: Table
    observations: Table
    links: Table
    closures: Table
    floor: Floor
    ceiling: float
    rigs: list[Optics]
    unknowns: Unknowns

    def solve(self, iterations: int, graduated: bool = False) -> None:
        """Adjust. Afterwards `errors` holds each chi².

        A `graduated` loss starts wide, for a map whose errors are still larger than its noise.
        """
        starts = np.searchsorted(self.observations["landmark"], np.arange(len(self.landmarks) + 1))
        pattern = self._pattern()
        calibration = self.unknowns.calibration
        vector, mounts = calibration.vector, np.array([rig.base_R_camera for rig in self.rigs])
        self.errors = np.zeros(len(self.observations))
        for iteration in range(iterations):
            system = (*pattern, np.zeros((len(pattern[1]), 6, 6)), np.zeros((self.free + 2, 6)))
            width = max(_WIDEST / 5.0**iteration, 1.0) if graduated else 1.0
            eliminated = factors.add_landmarks(
                system,
                self.keyframes,
                self.landmarks,
                self.observations,
                starts,
                (self._lenses(), mounts, calibration.first_rig),
                self.ceiling,
                width,
                self.errors,
            )
            factors.add_floor(system, self.keyframes, vector, len(self.rigs) - 1, self.floor.sigmas)
            factors.add_links(system, self.keyframes, self.links, True)
            if iteration < _PULLS:
                factors.add_links(system, self.keyframes, self.closures, False)
            step = self._step(system)
            if not np.isfinite(step).all():
                return
            self.keyframes["pose"][: self.free] += step[:-2]
            vector += step[-2:].ravel()
            own = self.keyframes["rig"] >= calibration.first_rig
            self.keyframes["readout"][own] = vector[READOUT]
            factors.move_landmarks(self.landmarks, self.observations, starts, eliminated, step)
            if step[-2:].ravel()[LENS].any():
                self._cast()
            if abs(step).max() < _CONVERGED and width == 1.0:
                return

    def _lenses(self) -> Floats:
        """At the working size, as `lens.by_lens` takes them."""
        if not self.unknowns.has_lens:
            return _NO_LENSES
        calibration, size = self.unknowns.calibration, self.rigs[-1].camera
        cameras = lens.nudged(calibration.lens, calibration.vector)
        return np.array([camera.resized(size.width, size.height).lens for camera in cameras])

    def _cast(self) -> None:
        """Make the rays and the twists follow the calibration's lens."""
        calibration = self.unknowns.calibration
        camera = corrected(calibration.lens, calibration.vector)
        for rig in range(calibration.first_rig, len(self.rigs)):
            optics, twists = self.rigs[rig].with_lens(camera), self.keyframes["twist"]
            own = self.keyframes["rig"] == rig
            twists[own] = lens.recast_twists(self.rigs[rig], optics, twists[own])
            self.rigs[rig] = optics
            for table, column in ((self.landmarks, "host"), (self.observations, "keyframe")):
                own = self.keyframes["rig"][table[column]] == rig
                lens.cast(optics, rows := table[own])
                table[own] = rows

    def _pattern(self) -> tuple[Ints, Ints]:
        """The blocks that can be filled, as the row starts and columns of a sparse matrix."""
        count, seen, links = (
            len(self.landmarks),
            self.observations,
            np.concatenate((self.links, self.closures)),
        )
        groups = [seen["landmark"], np.arange(count), *[count + np.arange(len(links))] * 2]
        members = [seen["keyframe"], self.landmarks["host"], links["first"], links["second"]]
        # Every keyframe forms one more group with the calibration.
        groups += [count + len(links) + np.arange(self.free)] * 3
        members = [np.minimum(member, self.free) for member in members]
        members += [np.arange(self.free), *(np.full(self.free, self.free + k) for k in (0, 1))]
        rows, columns = np.concatenate(groups), np.concatenate(members)
        incidence = sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, columns)))
        pattern = (incidence.T @ incidence).sorted_indices()
        return pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)

    def _step(self, system: factors.System) -> Floats:
        """The Gauss-Newton step (free + 2, 6); NaN if there is none."""
        unknowns = self.unknowns
        offset, information = unknowns.calibration.vector - unknowns.mean, unknowns.information
        starts, columns, blocks, gradient = system
        diagonal = np.full(gradient.shape, _DAMPING)
        diagonal[-2:] += information.reshape(2, 6)
        gradient[-2:] += (information * offset).reshape(2, 6)
        if self.gauge >= 0:
            diagonal[self.gauge, [*PLANAR, Z]] = HELD
        size = gradient.size
        right = np.column_stack((-gradient.ravel(), np.eye(size, SIZE, SIZE - size)))
        factors.complete(system, diagonal)
        matrix = sparse.bsr_matrix((blocks, columns, starts), (size, size))
        try:
            if size <= _DENSE:
                solution = np.linalg.solve(matrix.toarray(), right)
            else:
                symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
                solution = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **symmetric).solve(right)
            step = unknowns.constrain(solution[:, 0], solution[:, 1:], len(self.observations))
        except (np.linalg.LinAlgError, RuntimeError):  # singular
            step = np.full(size, np.nan)
        return step.reshape(-1, 6) / max(float(abs(step[FOCAL - SIZE])) / _LONGEST_STRETCH, 1.0)
