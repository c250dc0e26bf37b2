"""`odometry_node`: images in, pose changes out."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from std_srvs.srv import Trigger

from dun_slam.errors import InputError
from dun_slam.pipeline.front_end import FrontEnd
from dun_slam.pipeline.lenses import is_known, why_lens_is_needed
from dun_slam.pipeline.map_keeper import MapKeeper
from dun_slam.pipeline.maps import FirstOrigin, MapStore, target_of
from dun_slam.pipeline.silence import NO_IMAGES, Silence
from dun_slam.pipeline.warm_up import warm_up
from dun_slam.ros.inputs.images import ImageSource
from dun_slam.ros.inputs.robot import InitialPose, Wheels
from dun_slam.ros.outputs.odometry import OdometryPublisher
from dun_slam.ros.outputs.pictures import PicturePublisher, open_pictures
from dun_slam.ros.runtime.host import Host
from dun_slam.ros.runtime.node import BaseNode

_WRITABLE = ("map_file", "localize")
_TIMEOUT = 0.8  # seconds without an image


class OdometryNode(BaseNode):
    """Owns the keyframes, their measurements and the map file."""

    def __init__(self, host: Host) -> None:
        super().__init__("odometry_node", host, reads_images=True)
        self.declare(self.settings.maps, writable=_WRITABLE)
        self.add_on_set_parameters_callback(self._set_parameters)
        self._given = self.settings  # without what a map has added
        self._origin = FirstOrigin(self.settings.maps)
        self._keeper: MapKeeper | None = None
        self._add_service("save_map", MapKeeper.save)
        self._add_service("load_map", MapKeeper.load)
        self._add_service("reset", MapKeeper.reset)
        self._add_service("pause", lambda _: self._pause(True))
        self._add_service("resume", lambda _: self._pause(False))

    def configure(self) -> None:
        given = self._given.overridden({"map_origin": self._origin.of(self._given.maps.map_file)})
        maps = MapStore(given, target_of(given.maps))
        self.settings = settings = maps.with_stored_rig(given)
        if maps.stored is None:
            settings.require_scale()
        self.declare(settings.rig)
        self.declare(settings.odometry)
        self._front_end = FrontEnd(maps)
        self._keeper = MapKeeper(self._front_end, self.host.step, self._origin)
        self._paused, self._silence = False, Silence(_TIMEOUT)
        self._pictures: list[PicturePublisher] = []
        warm_up("odometry")

        self._initial_pose = InitialPose(self)
        wheels = self.declare(settings.wheels)
        self._wheels = Wheels(self, wheels) if wheels.wheel_odometry else None
        lens_needed = "" if is_known(maps.stored_lens) else why_lens_is_needed(settings.odometry)
        self._images = ImageSource(self, lens_needed)
        self.wake_on = [self._images.reader]
        outputs = self.declare(settings.odometry_outputs)
        self._publisher = OdometryPublisher(self, self._front_end, outputs.publish_odom_tf)
        self._pictures = open_pictures(self, self._front_end, outputs.ceiling_period)

    def deactivate(self) -> None:
        """As when paused, the map stays, and tracking goes on from it afterwards."""
        self._silence.forget()
        for picture in self._pictures:
            picture.close()

    def clean_up(self) -> None:
        keeper, self._keeper = self._keeper, None
        if keeper is not None:
            self._front_end.close()  # First, so that a loop which is being closed is saved too.
            keeper.close()
        self.close_topics()

    def work(self, now: float) -> float:
        frame, silence = self._images.take(now), self._silence
        if frame is not None and not self._paused and not silence.overtook(frame.stamp):
            front_end, publisher, context = self._front_end, self._publisher, self._images.context
            if front_end.context is not context:
                if front_end.starts:
                    self.counts["restarts"] += 1
                publisher.begin_map(frame.stamp, front_end.start(context, frame.stamp))
            wheel = self._wheels.at(frame.stamp, now) if self._wheels else None
            if self._wheels and self._wheels.has_only_twists:
                front_end.report_twist_only(frame.stamp)
            if (hint := self._initial_pose.take()) is not None:
                front_end.hint(hint)
            landmarks = publisher.wants_landmarks
            step = front_end.track(frame, wheel, landmarks)
            publisher.publish(frame, step, self._images.frame_id, landmarks)
            silence.heard(frame.stamp, time.monotonic())
        elif self._front_end.context is not None and not self._paused:
            self._go_on_without_images(now)
        return self._images.deadline

    def check(self, now: float) -> None:
        self._images.check(now)
        if self._wheels is not None:
            self._wheels.check()
        self._publisher.check()
        if self._keeper is not None:
            self._keeper.autosave(now)
        if self._front_end.context is not None and self._front_end.last is not None:
            for picture in self._pictures:
                picture.check(self._front_end.last.stamp, now)
            self._front_end.idle()

    def status(self) -> Mapping[str, object]:
        state, counts = "waiting", {}
        if self._front_end.last is not None:
            state, counts = self._front_end.state.value, self._front_end.counts()
        state = "paused" if self._paused else state
        return {"state": state, "maps_saved": self._keeper and self._keeper.saves, **counts}

    def fault(self) -> str:
        is_silent = self._silence.has_begun and self._front_end.context is not None
        return NO_IMAGES if is_silent and not self._paused else ""

    def findings(self) -> Mapping[str, str]:
        found = [] if self._front_end.context is None else self._front_end.findings
        return {finding.code: finding.message for finding in found}

    def _go_on_without_images(self, now: float) -> None:
        wheels, front_end = self._wheels, self._front_end
        newest = wheels.newest(now) if wheels else None
        if due := self._silence.due(now, newest, self.now()):
            stamp, has_wheels = due
            if (hint := self._initial_pose.take()) is not None:
                front_end.hint(hint)
            step = front_end.coast(stamp, wheels.at(stamp, now) if wheels and has_wheels else None)
            self._publisher.publish(None, step, "", self._publisher.wants_landmarks)

    def _add_service(self, name: str, action: Callable[[MapKeeper], str]) -> None:
        def answer(request: Any, response: Any) -> Any:
            try:
                if self._keeper is None:
                    raise InputError(f"The node is {self.phase}. Configure it first.")
                response.success, response.message = True, action(self._keeper)
                self.get_logger().info(response.message)
            except InputError as error:
                response.success, response.message = False, str(error)
                self.warn(name, response.message)
            return response

        self.create_service(Trigger, f"odometry/{name}", answer)

    def _set_parameters(self, parameters: list[Any]) -> SetParametersResult:
        changes = {each.name: each.value for each in parameters if each.name in _WRITABLE}
        try:
            if changes:
                given = self._given.overridden(changes)
                if self._keeper is not None:
                    self._keeper.apply(given.maps)
                self._given = given
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _pause(self, paused: bool) -> str:
        self._paused = paused
        self._silence.forget()
        return "Paused: images are ignored." if paused else "Resumed."
