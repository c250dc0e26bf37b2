"""The Kalman filter, extended or not: the caller evaluates its models and their Jacobians.

The belief lives in the leading block of arrays that are allocated once. A sparse Jacobian H is
given by rows: `jacobian` (M, K) holds each row's entries and `columns` (M, K) the states that they
belong to. Without `columns`, the entries belong to the first K states. Pass C-contiguous float64
and int64 arrays: every other layout compiles the kernels once more.
"""

import math

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.jit import kernel, vector_kernel

_LEADING = np.empty((0, 0), np.int64)
_ROUNDING = float(np.finfo(np.float64).eps)


class Kalman:
    """A Gaussian belief over up to `capacity` states, whose covariance is exactly symmetric.

    `mean` and `covariance` are writable views, good until the next `append` or `keep`.
    """

    def __init__(self, mean: Floats, covariance: Floats, capacity: int = 0) -> None:
        size = len(mean)
        self.capacity = max(capacity, size)
        self._mean = np.zeros(self.capacity)
        self._covariance = np.zeros((self.capacity, self.capacity))
        self._resize(size)
        self.mean[:] = mean
        self.covariance[:] = covariance

    def _resize(self, size: int) -> None:
        self.size = size
        self.mean: Floats = self._mean[:size]
        self.covariance: Floats = self._covariance[:size, :size]

    def predict(self, jacobian: Floats, noise: Floats, mean: Floats | None = None) -> None:
        """Move the first K states and leave the rest: P = G P G' + Q, in O(K² N).

        `jacobian` and `noise` are (K, K). `mean` is g(x); without it, the model is linear.
        """
        _predict(self._mean, self._covariance, self.size, jacobian, noise)
        if mean is not None:
            self._mean[: len(jacobian)] = mean

    def project(self, jacobian: Floats, columns: Ints = _LEADING) -> Floats:
        """H P H', the covariance of a predicted measurement, at a cost independent of N."""
        blocks = _project(self._covariance, jacobian, columns, max(len(jacobian), 1))
        return blocks.reshape(len(jacobian), len(jacobian))

    def project_each(self, jacobian: Floats, columns: Ints, rows: int) -> Floats:
        """Only the diagonal blocks of H P H': (M / rows, rows, rows), one a measurement."""
        return _project(self._covariance, jacobian, columns, rows)

    def correct(
        self, residual: Floats, jacobian: Floats, noise: Floats, columns: Ints = _LEADING
    ) -> float:
        """Take in a measurement with `residual` z - h(x) and `noise` (M, M), in O(M N²).

        Returns the residual's squared Mahalanobis length. That is NaN, and nothing has changed, if
        the input is not finite or S = H P H' + R is not positive.
        """
        return _correct(self._mean, self._covariance, self.size, residual, jacobian, noise, columns)

    def append(
        self, mean: Floats, jacobian: Floats, noise: Floats, columns: Ints = _LEADING
    ) -> int:
        """Add M states y = f(x) + noise, given f's value and Jacobian; return where they start."""
        first = self.size
        if first + len(mean) > self.capacity:
            raise ValueError(f"{first + len(mean)} states do not fit in {self.capacity}.")
        _append(self._covariance, first, jacobian, noise, columns)
        self._resize(first + len(mean))
        self.mean[first:] = mean
        return first

    def keep(self, kept: Bools) -> None:
        """Marginalise out the states where `kept` (N,) is false. The rest stay in order."""
        indices = np.flatnonzero(kept)
        _gather(self._mean, self._covariance, indices)
        self._resize(len(indices))

    def shear(self, source: int, gains: Floats) -> None:
        """Change variables: add `gains` (N,) times the error of state `source` to every error."""
        _shear(self._covariance, source, gains)


@kernel
def _predict(mean: Floats, covariance: Floats, size: int, jacobian: Floats, noise: Floats) -> None:
    """x = G x and P = G P G' + Q, where G is the identity beyond its leading block."""
    count = len(jacobian)
    rows = np.zeros((count, size))
    moved = np.zeros(count)
    for i in range(count):
        for k in range(count):
            entry = jacobian[i, k]
            if entry != 0.0:
                moved[i] += entry * mean[k]
                for j in range(size):
                    rows[i, j] += entry * covariance[k, j]
    for i in range(count):
        mean[i] = moved[i]
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(count):
                total += rows[i, k] * jacobian[j, k]
            covariance[i, j] = covariance[j, i] = total
    for j in range(count, size):
        for i in range(count):
            covariance[i, j] = covariance[j, i] = rows[i, j]


@kernel
def _project(covariance: Floats, jacobian: Floats, columns: Ints, rows: int) -> Floats:
    """The diagonal blocks of H P H', each of `rows` rows."""
    width, sparse = jacobian.shape[1], len(columns) > 0
    blocks = np.empty((len(jacobian) // rows, rows, rows))
    for block in range(len(blocks)):
        first = block * rows
        for a in range(first, first + rows):
            for b in range(first, a + 1):
                total = 0.0
                for k in range(width):
                    row = covariance[columns[a, k] if sparse else k]
                    inner = 0.0
                    for n in range(width):
                        inner += row[columns[b, n] if sparse else n] * jacobian[b, n]
                    total += jacobian[a, k] * inner
                blocks[block, a - first, b - first] = blocks[block, b - first, a - first] = total
    return blocks


@vector_kernel
def _propagate(
    covariance: Floats, size: int, jacobian: Floats, noise: Floats, columns: Ints, cross: Floats
) -> Floats:
    """Add H P to `cross`, and return H P H' + R."""
    count, width = jacobian.shape
    sparse = len(columns) > 0
    joint = np.empty((count, count))
    for a in range(count):
        target = cross[a]
        for k in range(width):
            entry, row = jacobian[a, k], covariance[columns[a, k] if sparse else k]
            if entry != 0.0:
                for j in range(size):
                    target[j] += entry * row[j]
        for b in range(a + 1):
            total = noise[a, b]
            for k in range(width):
                total += target[columns[b, k] if sparse else k] * jacobian[b, k]
            joint[a, b] = joint[b, a] = total
    return joint


@vector_kernel
def _whiten(joint: Floats, rows: Floats) -> bool:
    """Factor `joint` as L L' in place, and turn `rows` into L⁻¹ `rows`. False if not positive."""
    for a in range(len(joint)):
        target = rows[a]
        for b in range(a + 1):
            total = joint[a, b]
            for k in range(b):
                total -= joint[a, k] * joint[b, k]
            if b < a:
                entry = joint[a, b] = total / joint[b, b]
                row = rows[b]
                for j in range(len(target)):
                    target[j] -= entry * row[j]
            elif 0.0 < total < math.inf:
                joint[a, a] = math.sqrt(total)
            else:
                return False
        scale = 1.0 / joint[a, a]
        for j in range(len(target)):
            target[j] *= scale
    return True


@vector_kernel
def _downdate(covariance: Floats, size: int, rows: Floats) -> None:
    """P -= W' W on the lower triangle, then mirrored. W has a multiple of four rows."""
    for i in range(size):
        target = covariance[i]
        # What the subtraction can lose to rounding is added first, which keeps P positive.
        target[i] *= 1.0 + (size + len(rows)) * _ROUNDING
        # Whole SIMD blocks run faster than an exact triangle; the mirror overwrites the excess.
        end = min((i + 16) // 16 * 16, size)
        for m in range(0, len(rows), 4):
            p, q, r, s = rows[m, i], rows[m + 1, i], rows[m + 2, i], rows[m + 3, i]
            for j in range(end):
                target[j] -= (
                    p * rows[m, j] + q * rows[m + 1, j] + r * rows[m + 2, j] + s * rows[m + 3, j]
                )
    for i in range(size):
        for j in range(i + 1, size):
            # An unsigned index spares the check for a negative one.
            covariance[i, np.uint64(j)] = covariance[np.uint64(j), i]


@kernel
def _correct(
    mean: Floats,
    covariance: Floats,
    size: int,
    residual: Floats,
    jacobian: Floats,
    noise: Floats,
    columns: Ints,
) -> float:
    """With S = L L' and W = L⁻¹ H P, the update is x += W' L⁻¹ r and P -= W' W."""
    count = len(residual)
    rows = np.zeros(((count + 3) // 4 * 4, size + 1))
    joint = _propagate(covariance, size, jacobian, noise, columns, rows)
    for a in range(count):
        rows[a, size] = residual[a]
    if not _whiten(joint, rows):
        return math.nan
    distance = 0.0
    for a in range(count):
        distance += rows[a, size] ** 2
    if not distance < math.inf:
        return math.nan
    for a in range(count):
        for j in range(size):
            mean[j] += rows[a, size] * rows[a, j]
    _downdate(covariance, size, rows)
    return distance


@kernel
def _append(covariance: Floats, size: int, jacobian: Floats, noise: Floats, columns: Ints) -> None:
    """Border P with J P and J P J' + R."""
    count = len(jacobian)
    cross = np.zeros((count, size))
    joint = _propagate(covariance, size, jacobian, noise, columns, cross)
    for a in range(count):
        for j in range(size):
            covariance[size + a, j] = covariance[j, size + a] = cross[a, j]
        for b in range(count):
            covariance[size + a, size + b] = joint[a, b]


@kernel
def _gather(mean: Floats, covariance: Floats, indices: Ints) -> None:
    """Move the states at the ascending `indices` to the front."""
    settled = 0
    while settled < len(indices) and indices[settled] == settled:
        settled += 1
    for i in range(len(indices)):
        mean[i] = mean[indices[i]]
        target, source = covariance[i], covariance[indices[i]]
        for j in range(settled if i < settled else 0, len(indices)):
            target[np.uint64(j)] = source[np.uint64(indices[j])]


@kernel
def _shear(covariance: Floats, source: int, gains: Floats) -> None:
    """P = T P T' for T = I + u e', which is P + u a' + a u' with a = P e + u P_ee / 2."""
    size = len(gains)
    along = np.empty(size)
    for i in range(size):
        along[i] = covariance[source, i] + 0.5 * covariance[source, source] * gains[i]
    for i in range(size):
        target, gain, share = covariance[i], gains[i], along[i]
        for j in range(size):
            target[j] += gain * along[j] + share * gains[j]
