"""After `warm_up`, no frame may wait for the compiler, nor for its cache."""

import pickle
import subprocess
import sys

import pytest
from support.box_room import CAMERA
from support.depth_room import swaying

from dun_slam import Context, Odometry, Simulation
from dun_slam.records import Frame, Step

PROBE = """
import gc, pickle, sys
from numba.core.dispatcher import Dispatcher
from dun_slam import Odometry, estimator_class
from dun_slam.pipeline.warm_up import warm_up

def loaded():
    kernels = [item for item in gc.get_objects() if isinstance(item, Dispatcher)]
    return {(k.__module__, k.__name__, str(types)) for k in kernels for types in k.signatures}

warm_up(name := sys.argv[1])
before = loaded()
context, steps = pickle.load(sys.stdin.buffer)
if name == "odometry":
    odometry = Odometry(context)
    odometry.sighting = True
    for step in steps:
        odometry.track(step.frame)
else:
    estimator = estimator_class(name)(context)
    for step in steps:
        estimator.update(step)
    estimator.path(10), estimator.pose_ellipses(10), estimator.landmarks()
print(bool(before), sorted(loaded() - before))
"""


@pytest.fixture(scope="module")
def drive():
    simulation = Simulation("demo", frames=30)
    context = Context(simulation.rig.to_parameters(), simulation.camera)
    odometry = Odometry(context)
    odometry.sighting = True
    return context, [odometry.track(frame) for frame in simulation]


def assert_warm(name, context, steps):
    command = [sys.executable, "-c", PROBE, name]
    done = subprocess.run(command, input=pickle.dumps((context, steps)), capture_output=True)
    assert done.stdout.decode().strip() == "True []", done.stderr.decode()


@pytest.mark.parametrize("name", ["odometry", "dun", "ekf_slam"])
def test_a_drive_needs_no_kernel_beyond_the_warm_up(drive, name):
    assert_warm(name, *drive)


def test_images_with_depth_need_no_kernel_beyond_the_warm_up():
    frames = [Frame(k * 33_333_333, *swaying(2 * k)[:2]) for k in range(5)]
    assert_warm("rgbd", Context(camera=CAMERA), [Step(one.stamp, frame=one) for one in frames])
