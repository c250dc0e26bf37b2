"""How well two aligned images agree, in each square cell of the keyframe."""

from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.jit import kernel


@dataclass(frozen=True, eq=False)
class Evidence:
    """A row for each cell, which is all zeros where it is out of view.

    `gradients` (cells, 6) are the gradients of the error along the six twists, at the keyframe.
    `shared` (cells, 6, 6) sums the products of one image's derivatives with the other's, and `own`
    those of each with itself.
    Noise, which the images do not share, adds to `own` alone.
    """

    points: Floats
    correlations: Floats
    gradients: Floats
    shared: Floats
    own: Floats

    def coherence(self) -> float:
        """The correlation of the images' derivatives, in the direction of motion where it is least.

        It is near 0 if nothing but noise holds some direction.
        """
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(self.own.sum(axis=0)))
            return float(np.linalg.eigvalsh(whiten @ self.shared.sum(axis=0) @ whiten.T)[0])
        except np.linalg.LinAlgError:
            return 0.0


def gather_evidence(sums: Floats, gradients: Floats, shared: Floats, own: Floats) -> Evidence:
    """The evidence in what `sum_cells` returns."""
    key, frame, key_key, frame_frame, key_frame = sums[1:] / np.maximum(sums[0], 1.0)
    first, second = abs(key_key - key * key), abs(frame_frame - frame * frame)
    correlations = (key_frame - key * frame) / np.sqrt(first * second + 1e-12)
    return Evidence(sums[0], correlations, gradients, shared, own)


@kernel
def sum_cells(
    rows: Floats, theirs: Floats, cells: Ints,
    seen: Floats, weights: Floats, gain: float, offset: float,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    """From a template's `rows` and `cells`, and the frame's derivatives and brightness there."""
    count, free = cells.max() + 1, len(theirs)
    sums, gradients = np.zeros((6, count)), np.zeros((count, free))
    shared, own = np.zeros((count, free, free)), np.zeros((count, free, free))
    for i in range(len(cells)):
        if not weights[i] > 0.0 or np.isnan(theirs[0, i]):
            continue
        cell, key, frame, half = cells[i], rows[free, i], seen[i], 0.5 * weights[i]
        sums[0, cell] += 1.0
        sums[1, cell] += key
        sums[2, cell] += frame
        sums[3, cell] += key * key
        sums[4, cell] += frame * frame
        sums[5, cell] += key * frame
        weighted = weights[i] * ((frame - offset) / gain - key)
        for a in range(free):
            our, their = rows[a, i], theirs[a, i]
            gradients[cell, a] += weighted * our
            for b in range(a + 1):
                shared[cell, a, b] += half * (our * theirs[b, i] + their * rows[b, i])
                own[cell, a, b] += half * (our * rows[b, i] + their * theirs[b, i])
    for cell in range(count):
        for a in range(free):
            for b in range(a):
                shared[cell, b, a], own[cell, b, a] = shared[cell, a, b], own[cell, a, b]
    return sums, gradients, shared, own
