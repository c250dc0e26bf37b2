"""The odometry and `dun` over the frames of any simulation."""

import pytest

from dun_slam import Context, Odometry, State, estimator_class
from dun_slam.evaluation.scoring import position_errors
from dun_slam.pipeline.wheels import WheelBuffer


def drive(simulation, frames, wheels=False, stored=None, camera=None, live=False, **settings):
    """Returns the odometry, the estimates as published, and the final path.

    A setting of None is left out.
    """
    given = (simulation.rig.to_parameters() | settings).items()
    given = {name: value for name, value in given if value is not None}
    context = Context(given, camera or simulation.camera, live=live)
    odometry, dun = Odometry(context, stored, stored is not None), estimator_class("dun")(context)
    dun.learn(odometry.graph())
    buffer = WheelBuffer()
    if wheels:
        buffer.extend(simulation.wheels)
    estimates = [dun.update(odometry.track(frame, buffer.at(frame.stamp))) for frame in frames]
    dun.learn(odometry.look_back())
    odometry.close()
    return odometry, estimates, dun.finish()


def assert_accurate(simulation, estimates, path, shape=0.008):
    errors = position_errors(path, simulation.truth, with_scale=True)
    assert all(estimate.state is State.TRACKING for estimate in estimates)
    assert errors.rms < shape
    assert errors.alignment.scale == pytest.approx(1.0, abs=0.01)
    return errors.alignment.scale
