"""The states of a managed node, as `ros2 lifecycle` and Nav2's lifecycle manager drive them."""

import gc
import math
import uuid
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.exceptions import NameValidationException
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from dun_slam.errors import InputError
from dun_slam.pipeline.compiling.workers import announce_compiling

try:
    from bond.msg import Status
except ImportError:
    Status = None

UNCONFIGURED, INACTIVE, ACTIVE, FINALIZED = "unconfigured", "inactive", "active", "finalized"

_HEARTBEAT_PERIOD, _HEARTBEAT_TIMEOUT = 0.1, 4.0  # seconds, as Nav2's servers have them


class ManagedNode(LifecycleNode):
    """`phase` is its state. A subclass fills in `configure`, `activate`, `deactivate`, `clean_up`.

    A transition that raises InputError fails with that message, and leaves the state as it was.
    Any other exception is a fault of ours, which `keep_alive` raises again.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.phase = UNCONFIGURED
        self._error: Exception | None = None
        self._bond: Any = None
        self._instance, self._beat_at = "", math.inf
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = _refusing_what_is_invalid(service.callback)

    def configure(self) -> None:
        """Check the input, and load all that takes time. It may be cleaned up half done."""

    def activate(self) -> None:
        """Start to publish."""

    def deactivate(self) -> None:
        """Stop publishing."""

    def clean_up(self) -> None:
        """Undo `configure`."""

    def start(self, autostart: bool) -> None:
        """Become active, and raise what prevents that. Or else wait for a manager."""
        if not autostart:
            if Status is not None:
                self._bond = self.create_publisher(Status, "bond", 5)
            return
        for trigger in (self.trigger_configure, self.trigger_activate):
            trigger()
            if self._error is not None:
                raise self._error

    def stop(self) -> None:
        """Go down through the states that it is in."""
        if self.phase == ACTIVE:
            self._deactivate()
        if self.phase == INACTIVE:
            self.phase = UNCONFIGURED
            self.clean_up()
            gc.unfreeze()

    def keep_alive(self, now: float) -> None:
        """Call it from the loop, so that a manager notices when that hangs."""
        error, self._error = self._error, None
        if isinstance(error, InputError):
            self.get_logger().error(str(error))
        elif error is not None:
            raise error
        if now >= self._beat_at:
            self._beat_at = now + _HEARTBEAT_PERIOD
            self._beat(alive=True)

    def on_configure(self, state: Any) -> Any:
        return self._change(self._configure, INACTIVE)

    def on_activate(self, state: Any) -> Any:
        return self._change(self._activate, ACTIVE)

    def on_deactivate(self, state: Any) -> Any:
        return self._change(self._deactivate, INACTIVE)

    def on_cleanup(self, state: Any) -> Any:
        return self._change(self.stop, UNCONFIGURED)

    def on_shutdown(self, state: Any) -> Any:
        return self._change(self.stop, FINALIZED)

    def _change(self, action: Callable[[], None], goal: str) -> Any:
        try:
            action()
        except NameValidationException as error:
            self._error = InputError(" ".join(str(error).rstrip("^ ").split()))
            return TransitionCallbackReturn.FAILURE
        except Exception as error:  # rclpy would swallow it without a word.
            self._error = error
            return TransitionCallbackReturn.FAILURE
        self.phase = goal
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        try:
            with announce_compiling(self.get_logger().info):
                self.configure()
        except (InputError, NameValidationException):
            self.clean_up()
            raise
        # These objects live until `stop`. Searching them for garbage would stall a frame for 50 ms.
        gc.freeze()

    def _activate(self) -> None:
        self.activate()
        if self._bond is not None:  # Each activation is a new bond.
            self._instance, self._beat_at = str(uuid.uuid4()), -math.inf

    def _deactivate(self) -> None:
        self.phase, self._beat_at = INACTIVE, math.inf
        self.deactivate()
        if self._bond is not None:
            self._beat(alive=False)

    def _beat(self, alive: bool) -> None:
        status = Status(id=self.get_name(), instance_id=self._instance, active=alive)
        status.header.stamp = self.get_clock().now().to_msg()
        status.heartbeat_period, status.heartbeat_timeout = _HEARTBEAT_PERIOD, _HEARTBEAT_TIMEOUT
        self._bond.publish(status)


def _refusing_what_is_invalid(change: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Asked by id for a transition that its state lacks, rclpy raises, and would end the node.

    Nav2's manager asks for just that when it resets a node that has been started again.
    """

    def guarded(request: Any, response: Any) -> Any:
        try:
            return change(request, response)
        except RuntimeError:
            response.success = False
            return response

    return guarded
