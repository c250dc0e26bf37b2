"""The order in which two topics arrive is up to DDS. Here each order is tried on purpose."""

from itertools import count

import numpy as np
import pytest

from dun_slam.records import PoseChange, Step
from dun_slam.ros.wire.assembler import NewMap, Replay, Revised, StepAssembler
from dun_slam.ros.wire.graph import RETAINED, GraphWriter
from dun_slam.ros.wire.steps import write_parts

PERIOD = 100_000_000


def told(frame, *bases, x=0.1):
    changes = tuple(PoseChange(base * PERIOD, (x, 0, 0), np.eye(3)) for base in bases)
    return Step(frame * PERIOD, True, changes)


class Wire:
    """Messages wait in `graph` and `changes` until they are delivered."""

    def __init__(self, closes=True, has_graph=True):
        self.graph, self.changes, self.dropped = [], [], []
        self.now, self._sent = 0.0, count(1)
        self._closes, self._has_graph = closes, has_graph
        self._assembler = StepAssembler("odom", True, lambda kind, text: self.dropped.append(kind))

    def new_map(self, frame=0):
        self._writer = GraphWriter("map", frame * PERIOD)
        self._tell(self._writer.begin())

    def snapshot(self):
        self._tell(self._writer.whole())

    def _tell(self, messages):
        self.graph += [(next(self._sent), data) for data in messages]

    def send(self, frame, *bases, keyframe=True, lost=False, **more):
        changes = told(frame, *bases).changes
        step = Step(frame * PERIOD, keyframe, changes, lost, (0, 0, 0), np.eye(3), **more)
        if step.revised:
            self._tell(self._writer.revision(step))
        parts = list(write_parts(step, "odom"))
        self.changes += [(next(self._sent), part) for part in parts[: None if self._closes else -1]]
        if keyframe and self._has_graph:
            self._tell(self._writer.keyframe(step))

    def chain(self, frames):
        for frame in frames:
            self.send(frame, *[frame - 1] * (frame != frames[0]))

    def events(self, graph=True, changes=True, after=0.0):
        self.now += after
        letters = (self.graph[:] if graph else [], self.changes[:] if changes else [])
        del self.graph[: len(letters[0])], self.changes[: len(letters[1])]
        return list(self._assembler.assemble(*letters, self.now, lambda: self._has_graph))

    def deliver(self, **options):
        """The events in short: a frame's number, a list of replayed keyframes, or a word."""
        return [_brief(event) for event in self.events(**options)]


def _brief(event):
    if isinstance(event, NewMap):
        return "new map"
    if isinstance(event, Revised):
        return ["revise"] + [step.stamp // PERIOD for step in event.steps]
    if isinstance(event, Replay):
        return ["rebuild"] * event.whole + [step.stamp // PERIOD for step in event.steps]
    return event.stamp // PERIOD


@pytest.fixture
def wire():
    """A run that has come as far as keyframe 19."""
    wire = Wire()
    wire.new_map()
    wire.chain(range(20))
    assert wire.deliver() == list(range(20))
    return wire


def test_the_closing_message_tells_tracking_from_coasting_and_lost(wire):
    wire.send(20, 19, 3, keyframe=False)
    wire.send(21, keyframe=False)
    wire.send(22, keyframe=False, lost=True)
    steps = wire.events()
    assert [(len(step.changes), step.lost) for step in steps] == [(2, False), (0, False), (0, True)]


def test_a_frame_waits_for_its_closing_message(wire):
    wire.send(20, 19, keyframe=False)
    closing = wire.changes.pop()
    assert wire.deliver() + wire.deliver(after=0.5) == []
    wire.changes.append(closing)
    assert wire.deliver() == [20]


def test_a_late_start_waits_for_the_graph():
    wire = Wire()
    wire.new_map()
    wire.chain(range(3))
    wire.changes.clear()
    wire.send(3, 2, keyframe=False)
    assert wire.deliver(graph=False) == []
    assert wire.deliver(after=0.3) == [[0, 1, 2], 3]
    assert wire.dropped == []


def test_missed_frames_come_from_the_graph(wire):
    wire.send(20, 19)
    wire.changes.clear()
    wire.send(21, 20)
    assert wire.deliver() == [[20], 21]


@pytest.mark.parametrize("resent", [True, False])
def test_after_a_cut_the_graph_waits_for_the_frames_if_they_come(wire, resent):
    wire.send(20, 19, keyframe=False)
    wire.send(21, 19)
    wire.send(22, 21)
    assert wire.deliver(changes=False) + wire.deliver(changes=False, after=3.0) == []
    assert wire.deliver(changes=resent, after=5.0) == ([20, 21, 22] if resent else [[21, 22]])


def test_a_keyframe_that_came_without_one_of_its_changes_is_rebuilt(wire):
    wire.send(20, 19, 0)
    del wire.changes[1]
    step, replay = wire.events()
    assert (len(step.changes), replay.whole, len(replay.steps[-1].changes)) == (1, True, 2)


def test_a_graph_that_is_sent_again_changes_nothing():
    wire = Wire()
    wire.new_map()
    wire.chain(range(5))
    again = wire.graph[:]
    wire.deliver()
    wire.graph = again
    assert wire.deliver() == []


@pytest.mark.parametrize("first", [0, 30], ids=["looping bag", "reset"])
@pytest.mark.parametrize("order", ["together", "graph first", "graph last"])
def test_a_new_map_begins_once_whatever_the_order(wire, first, order):
    wire.new_map()
    wire.new_map()
    wire.chain(range(first, first + 4))
    events = wire.deliver(graph=order != "graph last", changes=order != "graph first")
    events += wire.deliver()
    wire.send(first + 4, first + 3)
    events += wire.deliver()
    assert events.count("new map") == 1
    after = np.hstack(events[events.index("new map") + 1 :])
    assert after.tolist() == list(range(first, first + 5))
    assert wire.dropped == []


def test_frames_from_before_a_reset_are_answered_before_it(wire):
    wire.send(20, 19, keyframe=False)
    wire.new_map()
    wire.send(21)
    assert wire.deliver() == [20, "new map", 21]


def test_a_base_that_the_graph_never_brings_is_dropped_and_the_rest_go_on(wire):
    wire.send(25, 23, 19, keyframe=False)
    wire.send(26, 23, 19, keyframe=False)
    assert wire.deliver() == []
    assert [len(step.changes) for step in wire.events(after=3.0)] == [1, 1]
    assert wire.dropped == ["unknown_base"] * 2


def test_an_outside_publisher_needs_no_closing_message_and_no_graph():
    wire = Wire(closes=False, has_graph=False)
    wire.send(8, 7)
    assert wire.deliver() == []
    assert wire.deliver(after=0.01) == [[7], 8]
    wire.send(9, 8, 2)
    wire.send(10, 9)
    assert wire.deliver() + wire.deliver(after=0.01) == [9, 10]
    assert wire.dropped == ["unknown_base"]

    wire.send(9, 7)  # A closure that took longer to find.
    assert wire.deliver() + wire.deliver(after=0.01) == [["rebuild", 7, 8, 9, 10]]


def lengths(steps):
    return {
        (step.stamp // PERIOD, change.base // PERIOD): change.base_T_frame[0]
        for step in steps
        for change in step.changes
    }


def test_a_revision_comes_just_before_its_frame_with_only_what_differs(wire):
    wire.send(20, 19, keyframe=False)
    wire.send(21, 19, revised=(told(0), told(17, 16), told(18, 17, x=0.2), told(19, 0, x=2.0)))
    assert wire.deliver(changes=False) == []
    before, revision, after = wire.events()
    assert (before.stamp, after.stamp) == (20 * PERIOD, 21 * PERIOD)
    assert lengths(revision.steps) == {(18, 17): 0.2, (19, 18): 0.1, (19, 0): 2.0}


def test_a_revision_that_changes_nothing_is_not_sent(wire):
    wire.send(20, 19, keyframe=False, revised=(told(5, 4), told(6, 5, x=np.nan), told(77, 0)))
    assert wire.graph == []


def test_a_revision_that_its_frame_has_overtaken_rebuilds(wire):
    wire.send(20, 19, keyframe=False, revised=(told(19, 18, x=0.2),))
    assert wire.deliver(graph=False) == [20]
    (replay,) = wire.events()
    assert replay.whole
    assert lengths(replay.steps)[19, 18] == 0.2


def test_a_revision_after_a_gap_in_the_graph_rebuilds(wire):
    wire.send(20, 19, revised=(told(19, 18, x=0.2),))
    wire.graph.clear()
    wire.send(21, 20, revised=(told(19, 18, x=0.3), told(20, 19, x=0.3)))
    assert wire.deliver() == [20, ["rebuild", *range(21)], 21]


def test_revisions_that_are_sent_again_change_nothing(wire):
    for frame in (20, 21):
        wire.send(frame, 19, keyframe=False, revised=(told(19, 18, x=frame),))
    again = wire.graph[:]
    assert wire.deliver() == [["revise", 19], 20, ["revise", 19], 21]
    wire.graph = again
    assert wire.deliver() + wire.deliver(after=10.0) == []


def test_a_reader_that_has_missed_nothing_takes_no_notice_of_snapshots(wire):
    for frame in range(20, 3 * RETAINED):
        wire.send(frame, frame - 1, revised=(told(frame - 1, frame - 2, x=0.2),))
        assert wire.deliver() == [["revise", frame - 1], frame]


@pytest.mark.parametrize("count", [*range(RETAINED // 2 - 2, RETAINED // 2 + 3), RETAINED, 150])
def test_the_retained_messages_always_tell_the_whole_graph(count):
    wire = Wire()
    wire.new_map()
    wire.chain(range(2))
    for frame in range(2, count):
        wire.send(frame, frame - 1, revised=(told(frame // 2, frame // 2 - 1, x=frame),))
    retained, held = wire.graph[-RETAINED:], {}
    wire.changes.clear()
    for message in retained:
        wire.graph = [message]
        for event in wire.events():
            assert held or event.steps[0].stamp == 0
            held |= {(0, 0): 0} | lengths(event.steps)
    last = {(k, k - 1): 0.1 for k in range(1, count)}
    assert held == {(0, 0): 0} | last | {(k // 2, k // 2 - 1): k for k in range(2, count)}


def test_a_snapshot_brings_a_revision_that_was_missed(wire):
    wire.send(20, 19, revised=(told(5, 4, x=0.2),))
    for frame in range(21, 21 + RETAINED):
        wire.send(frame, frame - 1)
    del wire.graph[:-RETAINED]
    (replay,) = (event for event in wire.events() if isinstance(event, Replay))
    assert replay.whole
    assert lengths(replay.steps)[5, 4] == 0.2


def test_a_snapshot_tells_of_a_new_map_that_was_missed(wire):
    wire.new_map(30)
    wire.chain(range(30, 40 + RETAINED))
    del wire.graph[:-RETAINED], wire.changes[:]
    assert wire.deliver() + wire.deliver(after=10.0) == ["new map", [*range(30, 40 + RETAINED)]]


def test_a_silent_step_is_told_from_a_frame():
    wire = Wire()
    wire.new_map()
    wire.send(1)
    wire.send(2, keyframe=False, lost=True)
    wire.send(3, keyframe=False, lost=True, silent=True)
    wire.send(4, keyframe=False, silent=True)
    states = [(step.lost, step.silent) for step in wire.events()]
    assert states == [(False, False), (True, False), (True, True), (False, True)]


@pytest.mark.parametrize("first", ["with a base", "starting a submap"])
def test_without_the_start_of_the_graph_frames_are_lost_and_never_an_origin(first):
    wire = Wire()
    wire.new_map()
    wire.chain(range(10))
    wire.changes.clear()
    wire.send(10, *[9] * (first == "with a base"))
    wire.send(11, 10)
    del wire.graph[:5]
    steps = wire.events() + wire.events(after=10.0)
    assert [(step.lost, step.keyframe, step.changes) for step in steps] == [(True, False, ())] * 2
    assert wire.dropped == ["no_graph"] * 2
    wire.snapshot()
    wire.send(12, 11)
    assert wire.deliver() == [[*range(12)], 12]
