"""Bundle adjustment: poses, inverse heights and the calibration, by reweighted Gauss-Newton.

Landmarks are eliminated by the Schur complement. What is left has a 6x6 block for each pair of
keyframes that share a landmark or a link, and two more block rows for the calibration.
"""

from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.mapping.adjustment import factors, lens
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.adjustment.landmarks import LandmarkTerms, Rigs
from dun_slam.mapping.adjustment.system import NormalEquations
from dun_slam.mapping.adjustment.unknowns import HELD, Unknowns
from dun_slam.mapping.calibration.lenses import corrected
from dun_slam.mapping.calibration.state import FOCAL, LENS, READOUT, SIZE
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.tables import PLANAR, Table, Z

_DAMPING = 1e-3
_CONVERGED = 2e-4  # metres and radians
_NO_LENS = np.empty(0)
_LINKED_ITERATIONS = 2
_WIDEST = 625.0  # times the chi² of the loss
_LONGEST_STRETCH = 0.1  # of the focal length's log, whose valley is too curved for more


@dataclass(eq=False)
class Bundle:
    """A part of a map, copied so that it can be solved beside the frames. It is solved in place.

    The first `free` keyframes move, and the rest only hold landmarks. The keyframe `gauge`, if it
    is not negative, keeps its position and heading. Observations are sorted by landmark.
    `ceiling` is the z of a level ceiling that landmarks may lie on, or NaN. `rigs` are the atlas's.

    `closures` are links that close a loop in the first iterations. Until then its observations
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
        calibration, equations = self.unknowns.calibration, self._equations()
        tables, vector = (self.landmarks, self.observations), calibration.vector
        landmarks = LandmarkTerms(*tables, self.free, self.unknowns.has_lens)
        self.errors = landmarks.errors
        for iteration in range(iterations):
            system = equations.cleared()
            width = max(_WIDEST / 5.0**iteration, 1.0) if graduated else 1.0
            landmarks.add(system, self.keyframes, self._rigs(), self.ceiling, width)
            factors.add_floor(system, self.keyframes, vector, len(self.rigs) - 1, self.floor.sigmas)
            factors.add_links(system, self.keyframes, self.links, True)
            if iteration < _LINKED_ITERATIONS:
                factors.add_links(system, self.keyframes, self.closures, False)
            step = self._step(equations)
            if not np.isfinite(step).all():
                return
            self.keyframes["pose"][: self.free] += step[:-2]
            vector += step[-2:].ravel()
            own = self.keyframes["rig"] >= calibration.first_rig
            self.keyframes["readout"][own] = vector[READOUT]
            landmarks.move(step)
            if step[-2:].ravel()[LENS].any():
                self._cast()
            if abs(step).max() < _CONVERGED and width == 1.0:
                return

    def _rigs(self) -> Rigs:
        """The running rig has the calibration's lens, at the working size."""
        camera, mounts = self.rigs[-1].camera, np.array([rig.base_R_camera for rig in self.rigs])
        lens = camera.lens if self.unknowns.has_lens else _NO_LENS
        return lens, float(camera.width), mounts, self.unknowns.calibration.first_rig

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
                (own,) = np.nonzero(self.keyframes["rig"][table[column]] == rig)
                lens.cast(optics, rows := table.take(own))
                table["ray"][own] = rows["ray"]

    def _equations(self) -> NormalEquations:
        """A block for each pair of keyframes that see one host's landmarks, or share a link."""
        hosts, seen, free = self.landmarks["host"].astype(np.int64), self.observations, self.free
        groups, members = [hosts, hosts[seen["landmark"]]], [hosts, seen["keyframe"]]
        count = len(self.keyframes)
        for links in (self.links, self.closures):
            groups += [np.arange(count, count := count + len(links))] * 2
            members += [links["first"], links["second"]]
        # Every keyframe forms one more group with the calibration, which stands in for held ones.
        groups += [np.arange(count, count + free)] * 3
        members = [np.minimum(member, free) for member in members]
        members += [np.arange(free), np.full(free, free), np.full(free, free + 1)]
        return NormalEquations(free + 2, np.concatenate(groups), np.concatenate(members))

    def _step(self, equations: NormalEquations) -> Floats:
        """The Gauss-Newton step (free + 2, 6); NaN if there is none."""
        unknowns, gradient = self.unknowns, equations.gradient
        offset, information = unknowns.calibration.vector - unknowns.mean, unknowns.information
        diagonal = np.full(gradient.shape, _DAMPING)
        diagonal[-2:] += information.reshape(2, 6)
        gradient[-2:] += (information * offset).reshape(2, 6)
        if self.gauge >= 0:
            diagonal[self.gauge, [*PLANAR, Z]] = HELD
        equations.factor(diagonal)
        columns = np.eye(SIZE, gradient.size, gradient.size - SIZE)
        for column, is_held in zip(columns, (information >= HELD).tolist(), strict=True):
            column[:] = column / HELD if is_held else equations.solve(column)
        try:
            step = unknowns.constrain(equations.solve(-gradient), columns.T, len(self.observations))
        except np.linalg.LinAlgError:  # singular
            step = np.full(gradient.size, np.nan)
        return step.reshape(-1, 6) / max(float(abs(step[FOCAL - SIZE])) / _LONGEST_STRETCH, 1.0)
