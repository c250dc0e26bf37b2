"""The Differential Update Network: a Gaussian Markov chain under pairwise measurements.

The errors of the estimates form the chain x_k = A_k x_{k-1} + w_k, with w_k ~ N(0, Q_k) and
marginals P_k. A measurement is y = H (x_t - x_s) + v, with v ~ N(0, R). docs/methods.md derives
the update, which is section 5 of Rahimi and Darrell's paper in closed form.
"""

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference.blocks import (
    EYE,
    ZERO,
    Block,
    Vector,
    add,
    apply,
    dot,
    invert,
    load,
    mul,
    sandwich,
    set_row,
    store,
    sub,
    transpose,
)
from dun_slam.inference.growing import Growing
from dun_slam.jit import helper


class Chain:
    """A, Q and P for a sequence of states with three dimensions. The caller keeps the means."""

    def __init__(self, prior: Floats) -> None:
        self._A, self._Q, self._P = Growing(3, 3), Growing(3, 3), Growing(3, 3)
        A, Q, P = self.grow()
        A[0], Q[0], P[0] = 0.0, prior, prior

    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """A, Q and P, each (T, 3, 3), for `update`."""
        return self._A.rows, self._Q.rows, self._P.rows

    def grow(self) -> tuple[Floats, Floats, Floats]:
        """The arrays with room for one more state, for `attach`."""
        return self._A.grow(), self._Q.grow(), self._P.grow()


@helper
def update(
    A: Floats,
    Q: Floats,
    P: Floats,
    s: int,
    t: int,
    H: Block,
    R: Block,
    residual: Vector,
    tolerance: float,
    gate: float,
) -> Floats:
    """Condition on one measurement, and project the result back onto a chain.

    Returns the corrections (M, 3) to the means of the last M states. Earlier ones, which explain
    less than `tolerance` of the measurement's variance, are left alone; with 0 it is exact. If the
    innovation's chi² is above `gate`, nothing changes and M is 0.
    """
    F = np.empty((len(A), 3, 3))
    first, S, chi2 = _backward(A, Q, P, F, s, t, H, R, residual, tolerance)
    if not chi2 <= gate:
        return np.empty((0, 3))
    corrections = np.empty((len(A) - first, 3))
    _forward(A, Q, P, F, first, max(s, t), S, residual, corrections)
    return corrections


@helper
def attach(A: Floats, Q: Floats, P: Floats, base: int, noise: Block) -> None:
    """Make the last state x_base + w. Unless `base` comes just before, this too is a projection."""
    last = len(A) - 1
    marginal = add(load(P, base), noise)
    transition = EYE
    if base < last - 1:
        cross = load(P, base)  # Cov(x_k, x_base)
        for k in range(base + 1, last):
            cross = mul(load(A, k), cross)
        precision = invert(load(P, last - 1))
        transition = mul(transpose(cross), precision)
        noise = sub(marginal, sandwich(transpose(cross), precision))
    store(A, last, transition)
    store(Q, last, noise)
    store(P, last, marginal)


@helper
def _backward(
    A: Floats,
    Q: Floats,
    P: Floats,
    F: Floats,
    s: int,
    t: int,
    H: Block,
    R: Block,
    residual: Vector,
    tolerance: float,
) -> tuple[int, Block, float]:
    """Fill F_k = dy/dw_k. Returns the first state that matters, S = Cov(y), and chi²."""
    f, S, first = ZERO, R, 0
    for k in range(max(s, t), -1, -1):
        if k == t:
            f = add(f, H)
        if k == s:
            f = sub(f, H)
        if k <= min(s, t):
            share = mul(invert(S), sandwich(f, load(P, k)))
            if share[0] + share[4] + share[8] < tolerance:
                first = k + 1
                break
        store(F, k, f)
        S = add(S, sandwich(f, load(Q, k)))
        f = mul(f, load(A, k))
    return first, S, dot(residual, apply(invert(S), residual))


@helper
def _forward(
    A: Floats,
    Q: Floats,
    P: Floats,
    F: Floats,
    first: int,
    last: int,
    S: Block,
    residual: Vector,
    corrections: Floats,
) -> None:
    """Replace each transition by p(x_k | x_{k-1}, y), carrying G_k = Cov(x_k, y) along."""
    weighted = apply(invert(S), residual)
    G = ZERO
    old = new = load(P, max(first - 1, 0))  # P_{k-1}, before and after the measurement
    for k in range(first, len(A)):
        a, q = load(A, k), load(Q, k)
        carried = mul(a, G)
        if k <= last:
            QF = mul(q, transpose(load(F, k)))
            L = mul(transpose(G), invert(old))  # E[y | x_{k-1}] = L x_{k-1}
            precision = invert(sub(S, mul(L, G)))  # of y, given x_{k-1}
            a = sub(a, mul(mul(QF, precision), L))
            q = sub(q, sandwich(QF, precision))
            store(A, k, a)
            store(Q, k, q)
            carried = add(carried, QF)
        G = carried
        old, new = load(P, k), add(sandwich(a, new), q)
        store(P, k, new)
        set_row(corrections, k - first, apply(G, weighted))
