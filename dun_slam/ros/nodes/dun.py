"""`dun_node`: pose changes in, a loop-closed path out."""

from dun_slam.config.context import Context
from dun_slam.estimators import estimator_class
from dun_slam.pipeline.runner import EstimatorRunner
from dun_slam.ros.inputs.steps import StepSource
from dun_slam.ros.nodes.estimator import EstimatorNode
from dun_slam.ros.runtime.host import Host
from dun_slam.ros.wire.assembler import NewMap, Replay, Revised


class DunNode(EstimatorNode):
    """Runs `dun` or a baseline, and rebuilds it from the graph when it has missed keyframes."""

    def __init__(self, host: Host) -> None:
        super().__init__("dun", host)
        self._kind = estimator_class(self.declare(self.settings.run, "estimator").estimator)
        self.declare(self.settings.dun)

    def configure(self) -> None:
        self._kind.warm_up()

    def open_inputs(self) -> None:
        self._start()
        self.source = self._steps = StepSource(self, replays=True)

    def work(self, now: float) -> float:
        for event in self._steps.take(now):
            if isinstance(event, NewMap):
                self.end_map()
                self._start()
            elif isinstance(event, Replay):
                if event.whole:
                    self.counts["rebuilds"] += 1
                    self._start()
                self.catch_up(event.steps, now)
            elif isinstance(event, Revised):
                self.counts["revisions"] += 1
                self.revise(event.steps)
            else:
                self.answer(event, now)
        return self._steps.deadline

    def _start(self) -> None:
        self.runner = EstimatorRunner(self._kind, Context.of(self.settings, live=True))
