"""`monoslam_node`: images in, a path and a map in three dimensions out."""

from dataclasses import replace
from pathlib import Path

from dun_slam.config.context import Context
from dun_slam.estimators.monoslam import MonoSlam
from dun_slam.io.formats.target import read_target
from dun_slam.pipeline.lenses import why_lens_is_needed
from dun_slam.pipeline.runner import EstimatorRunner
from dun_slam.pipeline.warm_up import warm_up
from dun_slam.records import Step
from dun_slam.ros.inputs.images import ImageSource
from dun_slam.ros.inputs.start_pose import StartPose
from dun_slam.ros.inputs.steps import NewMaps
from dun_slam.ros.nodes.estimator import EstimatorNode
from dun_slam.ros.outputs.debug_image import DebugImage
from dun_slam.ros.runtime.host import Host


class MonoslamNode(EstimatorNode):
    """Runs MonoSLAM from `dun/pose` if there is one, and starts again when the odometry's map does.

    With a target, it has a world frame of its own, and follows neither.
    """

    def __init__(self, host: Host) -> None:
        super().__init__("monoslam", host, reads_images=True)
        self.declare(self.settings.rig)
        self.declare(self.settings.monoslam)
        self.declare(self.settings.run, "target")

    def configure(self) -> None:
        target = self.settings.run.target
        self._target = read_target(Path(target)) if target else None
        warm_up("monoslam")

    def open_inputs(self) -> None:
        self._locate = StartPose(self).at if self._target is None else None
        self._new_maps = NewMaps(self) if self._target is None else None
        self._run: Context | None = None
        self._first_stamp = 0
        self.source = self._images = ImageSource(self, why_lens_is_needed(None, ["monoslam"]))
        self._debug = DebugImage(self, "monoslam/debug_image")

    def work(self, now: float) -> float:
        if (frame := self._images.take(now)) is not None:
            map_start = self._new_maps.take(frame.stamp) if self._new_maps else 0
            if self._run is not self._images.context or map_start > self._first_stamp:
                self._start(self._images.context, frame.stamp)
            self.answer(Step(frame.stamp, frame=frame), now)
            if isinstance(self.estimator, MonoSlam):
                self._debug.publish(frame.stamp, self._images.frame_id, self.estimator.debug_image)
        return self._images.deadline

    def _start(self, context: Context, stamp: int) -> None:
        if self._run is not None:
            self.end_map()
        self._run, self._first_stamp = context, stamp
        self.runner = EstimatorRunner(MonoSlam, replace(context, target=self._target), self._locate)
