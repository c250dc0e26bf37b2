"""Wheel odometry, with the errors of real wheels."""

from dataclasses import dataclass

import numpy as np

from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Trajectory
from dun_slam.sim.body import TRACK
from dun_slam.sim.routes import Drive
from dun_slam.sim.world.floor import Floor

_RATE = 50  # Hz, so that readings seldom fall on a frame
_SLIP_SECONDS = 0.4


@dataclass(frozen=True)
class Wheels:
    """How the wheels err.

    They overstate distance by `scale_error` and turns by `turn_error`, as shares. `noise` is the
    random walk of distance and of heading over one metre or radian. At each of the times in `slips`
    one wheel counts `slip` metres that were not driven. Readings are stamped `delay` seconds late.
    """

    scale_error: float = 0.003
    turn_error: float = 0.01
    noise: float = 0.002
    slips: tuple[float, ...] = ()
    delay: float = 0.0
    slip: float = 0.05


def roll_wheels(
    wheels: Wheels,
    drive: Drive,
    seconds: float,
    random: np.random.Generator,
    floor: Floor | None = None,
) -> Trajectory:
    """What the wheels report over a drive, from the origin of their own frame."""
    stamps = np.arange(int(seconds * _RATE) + 2) * (NANOSECONDS // _RATE)
    times = stamps / NANOSECONDS - wheels.delay
    poses = drive.at(times)
    dx, dy, turn = np.diff(poses, axis=0).T
    heading = poses[:-1, 2] + turn / 2
    c, s = np.cos(heading), np.sin(heading)
    steps = np.column_stack((c * dx + s * dy, c * dy - s * dx, turn))
    if floor:
        climb = np.diff(floor.height(poses[:, :2]))
        steps[:, 0] = np.copysign(np.hypot(steps[:, 0], climb), steps[:, 0])

    walk_scale = np.sqrt(np.abs(steps[:, 0]) + np.abs(turn))[:, None]
    steps *= (1.0 + wheels.scale_error, 1.0 + wheels.scale_error, 1.0 + wheels.turn_error)
    steps[:, ::2] += wheels.noise * walk_scale * random.standard_normal((len(steps), 2))
    slip = np.array((wheels.slip / 2, 0.0, wheels.slip / TRACK))
    for start in wheels.slips:
        slipping = (times[1:] > start) & (times[1:] <= start + _SLIP_SECONDS)
        steps[slipping] += slip / (_SLIP_SECONDS * _RATE)
    for start, end in drive.carried:
        steps[(times[1:] > start) & (times[:-1] < end)] = 0.0

    yaw = np.cumsum(steps[:, 2])
    moves = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * (yaw - steps[:, 2] / 2))
    reckoned = np.column_stack((moves.real.cumsum(), moves.imag.cumsum(), yaw))
    return Trajectory(stamps, se2.to_spatial(np.vstack((se2.IDENTITY, reckoned))))
