"""The messages of `odometry/graph`: new maps, keyframes, revisions and snapshots.

The writer retains only its last few messages. Before the start of the map or the last snapshot
would drop out of those, it sends another snapshot, so they always tell the whole graph. A new
reader is also sent one, in case the middleware retains fewer.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Ints
from dun_slam.errors import InputError
from dun_slam.records import NANOSECONDS, Step
from dun_slam.ros.wire.cdr import Reader
from dun_slam.ros.wire.messages import read_cloud, write_cloud
from dun_slam.ros.wire.steps import checked_change, frame_name, is_frame_name, parse_name

RETAINED = 64
"""The depth of the writer's history. From 2.14.6, Fast DDS allows no more than 400."""
QUEUED = 4 * RETAINED
"""The depth of a reader's."""

_FIELDS = ("x", "y", "yaw", "var_x", "cov_xy", "cov_x_yaw", "var_y", "cov_y_yaw", "var_yaw")
_UPPER = np.triu_indices(3)
_MIRRORED = np.array(((0, 1, 2), (1, 3, 4), (2, 4, 5)))


def _layout(*frames: str) -> np.dtype[np.void]:
    parts = ("sec", "<i4"), ("nanosec", "<u4")
    stamps = [(f"{frame}_{part}", kind) for frame in frames for part, kind in parts]
    return np.dtype(stamps + [(name, "<f8") for name in _FIELDS])


_OF_ONE = _layout("base")
_OF_MANY = _layout("child", "parent")
"""It has no `base_sec`, so that no reader can take many keyframes for one."""


class Kind(Enum):
    """What a message tells."""

    NEW_MAP = auto()
    KEYFRAME = auto()
    REVISION = auto()
    SNAPSHOT = auto()


@dataclass(frozen=True, eq=False)
class GraphMessage:
    """`keyframes` has the undecoded rows of each. A new map or a snapshot has the map's `stamp`."""

    kind: Kind
    stamp: int
    keyframes: dict[int, bytes]


class GraphWriter:
    """The messages of one map, which starts at the frame of `stamp`. Publish all, in order."""

    def __init__(self, map_frame: str, stamp: int = 0) -> None:
        self._map_frame, self._stamp = map_frame, max(stamp, 0)
        self._rows: dict[int, dict[int, bytes]] = {}  # by keyframe, and then by base
        self._needed = 0  # how many of the last messages it takes to tell the whole graph

    def begin(self, known: Sequence[Step] = ()) -> list[bytes]:
        """Announce the map, with the keyframes that it starts with."""
        self._needed = 1
        announcement = write_cloud(self._stamp, self._map_frame, np.empty(0, _OF_ONE))
        return [announcement, self._snapshot()] if self._merge(known) else [announcement]

    def keyframe(self, step: Step) -> list[bytes]:
        """Tell of a new keyframe, after its pose changes."""
        self._merge([step])
        rows = np.frombuffer(b"".join(self._rows[step.stamp].values()), _OF_MANY)
        own = rows[list(_OF_MANY.names or ())[2:]].astype(_OF_ONE)
        return self._counted(write_cloud(max(step.stamp, 0), frame_name(step.stamp), own))

    def revision(self, step: Step) -> list[bytes]:
        """Tell of the keyframes that a step changes, before its pose changes."""
        changed = self._merge([told for told in step.revised if told.stamp in self._rows])
        if not changed:
            return []
        name = frame_name(step.stamp, keyframe=False)
        return self._counted(write_cloud(max(step.stamp, 0), name, self._table(sorted(changed))))

    def whole(self) -> list[bytes]:
        """A snapshot, unless there is no keyframe yet."""
        return [self._snapshot()] if self._rows else []

    def _counted(self, message: bytes) -> list[bytes]:
        self._needed += 1
        return [message] if self._needed < RETAINED else [message, self._snapshot()]

    def _snapshot(self) -> bytes:
        self._needed = 1
        return write_cloud(self._stamp, self._map_frame, self._table(self._rows))

    def _table(self, stamps: Iterable[int]) -> NDArray[np.void]:
        parts = [b"".join(self._rows[stamp].values()) or _unmeasured(stamp) for stamp in stamps]
        return np.frombuffer(b"".join(parts), _OF_MANY)

    def _merge(self, keyframes: Sequence[Step]) -> set[int]:
        """Let each change replace the one with its base. Returns the keyframes that differ now."""
        changed = {step.stamp for step in keyframes} - self._rows.keys()
        for step in keyframes:
            self._rows.setdefault(step.stamp, {})
        for stamp, base, row in _encode(keyframes):
            if self._rows[stamp].get(base) != row:
                self._rows[stamp][base] = row
                changed.add(stamp)
        return changed


class GraphReader:
    """Decodes only what is news: a snapshot seldom holds any, and is long."""

    def __init__(self, drop: Callable[[str, str], None]) -> None:
        self._drop = drop
        self._heard: deque[tuple[int, int]] = deque(maxlen=QUEUED)
        self._taken: dict[int, bytes] = {}

    def receive(self, sent: int, data: bytes) -> GraphMessage | None:
        """A message; None if it is unreadable, or was sent again after a cut."""
        if (mark := (sent, hash(data))) in self._heard:
            return None
        self._heard.append(mark)
        try:
            return read_graph(data)
        except InputError as error:
            self._drop("invalid", f"Dropped a message of the keyframe graph. {error}")
            return None

    def news(self, message: GraphMessage, usable: Callable[[Step], bool]) -> Iterator[Step]:
        """The `usable` keyframes that differ from when they were last taken."""
        for stamp, rows in message.keyframes.items():
            if self._taken.get(stamp) != rows and usable(step := self._decode(stamp, rows)):
                self._taken[stamp] = rows
                yield step

    def is_continuous(self, message: GraphMessage) -> bool:
        """Whether it revises keyframes that were all taken before. Otherwise there was a gap."""
        return message.kind is Kind.REVISION and message.keyframes.keys() <= self._taken.keys()

    def forget(self) -> None:
        """Take every keyframe as news again."""
        self._taken.clear()

    def _decode(self, stamp: int, rows: bytes) -> Step:
        changes = []
        for _, _, seconds, rest, x, y, yaw, *upper in np.frombuffer(rows, _OF_MANY).tolist():
            base, covariance = seconds * NANOSECONDS + rest, np.array(upper)[_MIRRORED]
            try:
                changes.append(checked_change(base, (x, y, yaw), covariance))
            except InputError as error:
                self._drop("invalid", f"Dropped a pose change of the keyframe graph. {error}")
        return Step(stamp, keyframe=True, changes=tuple(changes))


def read_graph(data: bytes) -> GraphMessage:
    """Any message of the topic. Raises InputError if it cannot be used."""
    reader = Reader(data)
    stamp, name = reader.header()
    if not is_frame_name(name):
        if 0 in reader.numbers("I", 2):
            return GraphMessage(Kind.NEW_MAP, stamp, {})
        return GraphMessage(Kind.SNAPSHOT, stamp, _split(_read_rows(data, _OF_MANY)))
    named, is_keyframe = parse_name(name)
    if not is_keyframe:
        return GraphMessage(Kind.REVISION, named, _split(_read_rows(data, _OF_MANY)))
    own = _read_rows(data, _OF_ONE)
    rows = np.empty(len(own), _OF_MANY)
    rows[list(_OF_MANY.names or ())[2:]] = own
    rows["child_sec"], rows["child_nanosec"] = divmod(named, NANOSECONDS)
    return GraphMessage(Kind.KEYFRAME, named, {named: rows.tobytes()})


def read_map_start(data: bytes) -> int:
    """The stamp at which the map began, if the message tells; otherwise 0."""
    stamp, name = Reader(data).header()
    return 0 if is_frame_name(name) else stamp


def _encode(keyframes: Sequence[Step]) -> Iterator[tuple[int, int, bytes]]:
    """The keyframe, base and row of each finite change. Its covariance is in the base's axes."""
    changes = [change for step in keyframes for change in step.changes]
    ends = [(step.stamp, change.base) for step in keyframes for change in step.changes]
    poses = np.array([change.base_T_frame for change in changes], float).reshape(-1, 3)
    covariances = np.array([change.covariance for change in changes], float).reshape(-1, 3, 3)
    finite = np.flatnonzero(np.isfinite(poses).all(1) & np.isfinite(covariances).all((1, 2)))
    poses, covariances = poses[finite], covariances[finite]
    turns = np.tile(np.eye(3), (len(poses), 1, 1))
    turns[:, 0, 0] = turns[:, 1, 1] = np.cos(poses[:, 2])
    turns[:, 1, 0], turns[:, 0, 1] = np.sin(poses[:, 2]), -np.sin(poses[:, 2])
    upper = (turns @ covariances @ turns.transpose(0, 2, 1))[:, _UPPER[0], _UPPER[1]]
    stamps = np.array(ends, np.int64).reshape(-1, 2)[finite]
    times = (part for frames in stamps.T for part in np.divmod(frames, NANOSECONDS))
    rows = np.empty(len(poses), _OF_MANY)
    for name, column in zip(_OF_MANY.names or (), (*times, *poses.T, *upper.T), strict=True):
        rows[name] = column
    data, size = rows.tobytes(), rows.itemsize
    for k, (stamp, base) in enumerate(stamps.tolist()):
        yield stamp, base, data[k * size : (k + 1) * size]


def _unmeasured(stamp: int) -> bytes:
    """The row of a keyframe that starts a submap: it is its own parent."""
    row = (*divmod(stamp, NANOSECONDS) * 2, *[0.0] * len(_FIELDS))
    return np.array([row], _OF_MANY).tobytes()


def _read_rows(data: bytes, layout: np.dtype[np.void]) -> NDArray[np.void]:
    with np.errstate(invalid="ignore"):  # A publisher may have declared a stamp as a float.
        return read_cloud(data, layout.names or ())[2].astype(layout)


def _stamps(rows: NDArray[np.void], frame: str) -> Ints:
    stamps: Ints = rows[f"{frame}_sec"].astype(np.int64) * NANOSECONDS + rows[f"{frame}_nanosec"]
    return stamps


def _split(rows: NDArray[np.void]) -> dict[int, bytes]:
    """The rows of each keyframe, oldest first."""
    rows = rows.take(np.argsort(_stamps(rows, "child"), kind="stable"))
    children = _stamps(rows, "child")
    stamps, measured = np.unique(children), children != _stamps(rows, "parent")
    data = rows.take(np.flatnonzero(measured)).tobytes()
    starts = (np.searchsorted(children[measured], stamps) * rows.itemsize).tolist()
    spans = pairwise([*starts, len(data)])
    return {stamp: data[a:b] for stamp, (a, b) in zip(stamps.tolist(), spans, strict=True)}
