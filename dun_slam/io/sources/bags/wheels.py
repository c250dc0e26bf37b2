"""A bag's wheel odometry: a `nav_msgs/Odometry` topic, or `/tf`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dun_slam.config.nodes import FrameNames
from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.geometry.transform_tree import is_valid_pose
from dun_slam.io.sources.bags.bag import Bag, listing
from dun_slam.io.sources.bags.decoding import TF_MESSAGE, decode, deserialise, stamp_of
from dun_slam.io.sources.transforms import WheelTransforms
from dun_slam.io.sources.twists import TwistFiller
from dun_slam.records import Pose, Trajectory

_NO_POSE = (np.nan, np.nan, np.nan)
_ODOMETRY = "nav_msgs/msg/Odometry"
_TF = (TF_MESSAGE, "tf/msg/tfMessage")


def read_wheels(bag: Bag, topic: str, frames: FrameNames, filler: TwistFiller) -> Trajectory:
    """`odom_T_base` by stamp. A damaged message is left out, so its neighbours are interpolated."""
    name = "/" + topic.strip("/")
    if name in bag.names(_ODOMETRY):
        if not (rows := dict(_from_odometry(bag, name, filler))):
            raise InputError(f"No message on {name} holds a valid pose. Check its publisher.")
    elif name in bag.names(*_TF):
        tree = WheelTransforms(frames)
        if not (rows := dict(_from_transforms(bag, name, tree))):
            raise InputError(f"There is no wheel odometry on {name}. {tree.why_none()}")
    else:
        known = [name for name in bag.names(_ODOMETRY, *_TF) if not name.endswith("_static")]
        raise InputError(
            f"The wheel odometry {topic} is neither a file nor a nav_msgs/Odometry or TF topic of "
            f"{bag.path}, which has {listing(known)}. Give one of those, or a TUM file."
        )
    stamps = sorted(rows)
    poses = se2.to_spatial(np.array([rows[stamp] for stamp in stamps]))
    return Trajectory(np.array(stamps, dtype=np.int64), poses)


def _from_odometry(bag: Bag, topic: str, filler: TwistFiller) -> Iterator[tuple[int, Pose]]:
    for message in bag.messages(topic, _ODOMETRY):
        try:
            stamp, value = decode(message)
        except InputError:
            continue
        row, twist = _row(value.pose.pose.position, value.pose.pose.orientation), value.twist.twist
        pose = se2.as_pose(se2.from_spatial(np.array([row]))[0]) if is_valid_pose(row) else _NO_POSE
        pose = filler.pose(stamp, pose, (twist.linear.x, twist.linear.y, twist.angular.z))
        if all(abs(number) < 1e9 for number in pose):
            yield stamp, pose


def _from_transforms(bag: Bag, topic: str, tree: WheelTransforms) -> Iterator[tuple[int, Pose]]:
    for name in (f"{topic}_static", topic):
        for message in bag.messages(name, *_TF):
            try:
                for link in deserialise(message, TF_MESSAGE).transforms:
                    row = _row(link.transform.translation, link.transform.rotation)
                    pose = tree.add(link.header.frame_id, link.child_frame_id, row)
                    if pose is not None and name == topic:
                        yield stamp_of(link.header.stamp, message), pose
            except InputError:
                continue


def _row(p: Any, q: Any) -> tuple[float, ...]:
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w
