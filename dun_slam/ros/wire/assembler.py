"""From the messages of `odometry/pose_change` and `odometry/graph` to an estimator's steps.

The two topics are not ordered against each other, but they come from one process, so the times at
which their messages were sent put them back in order. Nothing here imports ROS.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from dun_slam.errors import InputError
from dun_slam.pipeline.stamps import Notice, StampGate
from dun_slam.records import Step
from dun_slam.ros.wire.graph import GraphMessage, GraphReader, Kind
from dun_slam.ros.wire.messages import UNKNOWN_VARIANCE
from dun_slam.ros.wire.steps import Part, frame_name, read_part

_SILENCE = 0.005  # seconds that close a frame, if its publisher sends no closing messages
_TIMEOUT = 2.0  # seconds to wait for a message that should be on its way
_RESENT = 7.0  # seconds; after a cut, Fast DDS sends again at a topic's next heartbeat, 3 s apart

Messages = Iterable[tuple[int, bytes]]
"""Messages, each after the time at which it was sent."""


class _Sent(NamedTuple):
    time: int
    step: Step


@dataclass(frozen=True)
class Replay:
    """Keyframes that did not come as frames. If `whole`, they are for a fresh estimator."""

    steps: list[Step]
    whole: bool


@dataclass(frozen=True)
class Revised:
    """Keyframes that the estimator has, with their new changes."""

    steps: list[Step]


class NewMap:
    """The map has ended: the odometry was reset, or time has gone back."""


Event = Step | Replay | Revised | NewMap


class StepAssembler:
    """Puts messages together into steps, and keeps the keyframes to rebuild an estimator from.

    `drop` is told the kind and the cause of each message that cannot be used. Without `replays`,
    the graph only tells of new maps and revisions, and unknown bases are left to the estimator.
    """

    def __init__(
        self,
        odom_frame: str,
        replays: bool,
        drop: Callable[[str, str], None],
        map_frame: str = "map",
    ) -> None:
        self._frame_names, self._replays, self._drop = (odom_frame, map_frame), replays, drop
        self._parts: list[Part] = []  # of the frame that is still open
        self._parts_sent = 0
        self._closes = False  # whether this publisher sends closing messages
        self._close_at = self._give_up_at = self._overtake_at = math.inf
        self._frames: deque[_Sent] = deque()
        self._reader = GraphReader(drop)
        self._graph: deque[tuple[int, GraphMessage]] = deque()
        self._map_start: int | None = None  # unknown until a new map or a snapshot is heard
        self._gate: StampGate[_Sent] = StampGate()
        self._keyframes: dict[int, _Sent] = {}
        self._unplayed: list[Step] = []
        self._stale = False  # whether the estimator's past differs from `_keyframes`
        self._first: int | None = None  # when the oldest step that the estimator has was sent
        self._newest: float = -math.inf  # the stamp of its newest
        self._answered = 0  # when its newest frame was sent
        self._graph_newest: float = -math.inf
        self._has_given_up = False  # on waiting for the graph of this map

    @property
    def deadline(self) -> float:
        """When `assemble` must be called again, even if nothing has come."""
        return min(self._close_at, self._give_up_at, self._overtake_at)

    def assemble(
        self, graph: Messages, changes: Messages, now: float, has_graph: Callable[[], bool]
    ) -> Iterator[Event]:
        """What the estimator must do next. Neither topic may be left with an older message."""
        self._receive(graph, changes, now)
        while self._frames or self._graph:
            is_next = self._frames and (
                not self._graph or self._frames[0].time <= self._graph[0][0]
            )
            if is_next and not self._awaits_graph(self._frames[0].step, now, has_graph):
                frame = self._frames.popleft()
                if self._lacks_start(has_graph):
                    yield self._unplaced(frame.step)
                else:
                    yield from self._take_frame(frame, now)
            elif self._graph and not self._awaits_changes(*self._graph[0], now):
                yield from self._take_graph(*self._graph.popleft())
            else:
                break
        if not self._graph:
            self._overtake_at = math.inf
        for frame in self._gate.release(now):
            yield from self._apply(frame)
        yield from self._catch_up()

    def _receive(self, graph: Messages, changes: Messages, now: float) -> None:
        for sent, data in graph:
            if message := self._reader.receive(sent, data):
                self._graph.append((sent, message))
        for sent, data in changes:
            try:
                part = read_part(data, *self._frame_names)
            except InputError as error:
                self._drop("invalid", f"Dropped a pose change. {error}")
                continue
            if self._parts and self._parts[0].stamp != part.stamp:
                self._close_frame()
            self._parts.append(part)
            self._parts_sent, self._overtake_at = sent, math.inf
            self._close_at = now + (_TIMEOUT if self._closes else _SILENCE)
            if part.odom_T_base is not None:
                self._close_frame()
        if now >= self._close_at:
            self._close_frame()

    def _close_frame(self) -> None:
        parts, last = self._parts, self._parts[-1]
        changes = tuple({part.change.base: part.change for part in parts if part.change}.values())
        covariance = last.odom_covariance
        lost = not changes and covariance is not None and covariance[0, 0] >= UNKNOWN_VARIANCE
        step = Step(
            last.stamp,
            last.keyframe,
            changes,
            lost,
            last.odom_T_base,
            covariance,
            guess=next((part.guess for part in parts if part.guess), None),
            silent=last.silent and not changes,
        )
        self._frames.append(_Sent(self._parts_sent, step))
        self._parts, self._closes, self._close_at = [], last.odom_T_base is not None, math.inf

    def _awaits_graph(self, step: Step, now: float, has_graph: Callable[[], bool]) -> bool:
        """Whether to hold the step back, because the graph may yet bring what came before it."""
        if not self._replays:
            return False
        bases = (change.base for change in step.changes if not self._knows(change.base))
        expected = any(self._graph_newest < base < step.stamp for base in bases)
        if step.keyframe and not (step.changes or self._keyframes or self._graph):
            expected = self._graph_newest < step.stamp  # A loaded map may come before it.
        if expected and has_graph():
            self._give_up_at = min(self._give_up_at, now + _TIMEOUT)
            if now < self._give_up_at:
                return True
            self._graph_newest = step.stamp  # The frames behind it have waited long enough too.
            self._has_given_up = True
        self._give_up_at = math.inf
        return False

    def _lacks_start(self, has_graph: Callable[[], bool]) -> bool:
        """Whether there is a graph whose beginning has not come. No frame may stand in for that."""
        is_late = self._has_given_up or (self._map_start is None and bool(self._graph))
        return self._replays and is_late and not self._keyframes and has_graph()

    def _unplaced(self, step: Step) -> Step:
        self._drop("no_graph", "The start of the keyframe graph has not come, so the pose is lost.")
        return replace(step, keyframe=False, changes=(), lost=True, guess=None)

    def _awaits_changes(self, sent: int, message: GraphMessage, now: float) -> bool:
        """Whether to hold a message back, so that it overtakes no frame still on its way."""
        is_new = self._replays and (
            message.kind is Kind.REVISION or not all(map(self._knows, message.keyframes))
        )
        if not (is_new and 0 < self._parts_sent < sent) or self._frames:
            return False
        self._overtake_at = min(self._overtake_at, now + _RESENT)
        return now < self._overtake_at

    def _take_frame(self, frame: _Sent, now: float) -> Iterator[Event]:
        if self._replays and frame.step.changes:
            frame = frame._replace(step=self._on_known_bases(frame.step))
            if not frame.step.changes and frame.step.odom_T_base is None:
                return
            if self._amend(frame.step):
                return
        for item in self._gate.admit(frame.step.stamp, frame, now):
            if item is Notice.RESTARTED:
                yield from self._begin_map(math.inf)
            elif item is Notice.DROPPED:
                self._drop("stamp", "Dropped a frame whose stamp is repeated or out of order.")
            else:
                yield from self._apply(item)

    def _on_known_bases(self, step: Step) -> Step:
        """The step less its unusable changes. With no map yet, its oldest base is the origin."""
        origin = None if self._keyframes else min(change.base for change in step.changes)
        usable = []
        for change in step.changes:
            if change.base < step.stamp and (change.base == origin or self._knows(change.base)):
                usable.append(change)
            else:
                self._drop(
                    "unknown_base",
                    f"Dropped a pose change on {frame_name(change.base)}, which is not an earlier "
                    "keyframe here or in the graph. Publish each keyframe before it is a base.",
                )
        return step if len(usable) == len(step.changes) else replace(step, changes=tuple(usable))

    def _knows(self, stamp: int) -> bool:
        held = self._gate.held
        return stamp in self._keyframes or bool(held and held[0] == stamp and held[1].step.keyframe)

    def _amend(self, step: Step) -> bool:
        """Give a keyframe the changes that it lacks, if `step` brings any."""
        if (known := self._keyframes.get(step.stamp)) is None:
            return False
        bases = {change.base for change in known.step.changes}
        if more := tuple(change for change in step.changes if change.base not in bases):
            fuller = replace(known.step, changes=known.step.changes + more)
            self._keyframes[step.stamp], self._stale = known._replace(step=fuller), True
        return bool(more)

    def _apply(self, frame: _Sent) -> Iterator[Event]:
        step = frame.step
        if self._replays and step.changes and not self._keyframes:
            origin = Step(min(change.base for change in step.changes), keyframe=True)
            self._keep(_Sent(frame.time, origin))
        if step.stamp <= self._newest:
            return  # The graph has overtaken it, and brings all that it added to the map.
        yield from self._catch_up()
        if step.keyframe and self._replays:
            self._keyframes[step.stamp] = frame
        self._note(frame)
        self._answered = frame.time
        yield step

    def _take_graph(self, sent: int, message: GraphMessage) -> Iterator[Event]:
        if message.kind in (Kind.NEW_MAP, Kind.SNAPSHOT):
            yield from self._check_map_start(sent, message)
        if message.kind is Kind.REVISION and not self._replays:
            yield Revised(list(self._reader.news(message, lambda _: True)))
        # A revision rescales every frame so far, so it is only right in its turn.
        in_turn = self._reader.is_continuous(message) and self._answered <= sent
        revised = []
        for keyframe in self._reader.news(message, self._fits) if self._replays else ():
            self._graph_newest = max(self._graph_newest, keyframe.stamp)
            if (known := self._keyframes.get(keyframe.stamp)) is None:
                self._keep(_Sent(sent, keyframe))
            elif message.kind is Kind.KEYFRAME:
                self._amend(keyframe)
            else:
                changes = {change.base: change for change in known.step.changes + keyframe.changes}
                step = replace(known.step, changes=tuple(changes.values()))
                self._keyframes[step.stamp] = known._replace(step=step)
                revised.append(keyframe)
        self._stale |= bool(revised) and not in_turn
        if revised and not self._stale:
            yield from self._catch_up()
            yield Revised(revised)

    def _check_map_start(self, sent: int, message: GraphMessage) -> Iterator[NewMap]:
        """Start afresh at a new map, or at a snapshot of one whose announcement was missed."""
        known, self._map_start = self._map_start, message.stamp
        if message.kind is Kind.NEW_MAP:
            self._reader.forget()
            began: float = sent
        elif known not in (None, message.stamp):
            began = math.inf
        else:
            return
        if self._first is not None and self._first < began:
            self._gate = StampGate()
            yield from self._begin_map(began)

    def _fits(self, keyframe: Step) -> bool:
        """Whether nothing that it needs was missed. If anything was, a snapshot follows."""
        stamp, bases = keyframe.stamp, [change.base for change in keyframe.changes]
        has_start = self._map_start is not None or stamp in self._keyframes
        return has_start and all(base < stamp and base in self._keyframes for base in bases)

    def _keep(self, keyframe: _Sent) -> None:
        """Take a keyframe that did not come as a frame."""
        self._stale |= keyframe.step.stamp <= self._newest
        self._keyframes[keyframe.step.stamp] = keyframe
        self._unplayed.append(keyframe.step)
        self._note(keyframe)

    def _note(self, frame: _Sent) -> None:
        self._first = frame.time if self._first is None else min(self._first, frame.time)
        self._newest = max(self._newest, frame.step.stamp)

    def _begin_map(self, sent: float) -> Iterator[NewMap]:
        """Forget what was sent before the new map began."""
        kept = [keyframe for keyframe in self._keyframes.values() if keyframe.time >= sent]
        self._keyframes, self._unplayed, self._stale = {}, [], False
        self._first, self._newest, self._graph_newest = None, -math.inf, -math.inf
        self._answered, self._has_given_up = 0, False
        self._reader.forget()
        for keyframe in kept:
            self._keep(keyframe)
        yield NewMap()

    def _catch_up(self) -> Iterator[Replay]:
        if self._stale:
            yield Replay([self._keyframes[stamp].step for stamp in sorted(self._keyframes)], True)
        elif self._unplayed:
            yield Replay(self._unplayed, False)
        self._unplayed, self._stale = [], False
