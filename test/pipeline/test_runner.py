import numpy as np

from dun_slam.config.context import Context
from dun_slam.estimators.base import Estimator
from dun_slam.evaluation.outputs import format_csv
from dun_slam.geometry import se2
from dun_slam.pipeline.runner import EstimatorRunner
from dun_slam.records import Estimate, State, Step, Trajectory


class Integrator(Estimator):
    """Stands at its origin, moved along x by each step's speed."""

    def __init__(self, context):
        super().__init__(context)
        self.poses = {}

    def update(self, step):
        self.poses[step.stamp] = pose = se2.compose(self.context.origin, (step.velocity[0], 0, 0))
        return Estimate(step.stamp, State.TRACKING, pose, np.eye(3))

    def path(self, limit=None):
        return Trajectory(np.array([*self.poses]), se2.to_spatial(np.array([*self.poses.values()])))

    def pose_ellipses(self, limit=None):
        raise NotImplementedError


def test_a_diverged_estimator_is_lost_at_its_last_good_pose():
    runner = EstimatorRunner(Integrator, Context())
    estimates = [runner.update(Step(k, velocity=(x, 0))) for k, x in enumerate((1.0, np.nan, 2.0))]
    assert [estimate.state.value for estimate in estimates] == ["tracking", "lost", "tracking"]
    assert format_csv(estimates).splitlines()[2].startswith("0.000000001,lost,1.0000000,0.0")
    assert estimates[1].covariance[0, 0] == 9999
    assert (runner.finish().stamps.tolist(), runner.diverged) == ([0, 2], 1)


def test_a_late_start_is_lost_until_it_is_placed_and_is_placed_once():
    places = {2: (5.0, 1.0, 0.0), 3: (9.0, 9.0, 0.0)}
    runner = EstimatorRunner(Integrator, Context(), places.get)
    estimates = [runner.update(Step(k, velocity=(1.0, 0))) for k in range(4)]
    assert [estimate.state is State.LOST for estimate in estimates] == [True, True, False, False]
    assert estimates[3].pose == (6.0, 1.0, 0.0)
    assert runner.finish().stamps.tolist() == [2, 3]
