"""Echoed topics as pose files. The fields and their order come from rosbags' message types."""

import re
from functools import cache

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

from dun_slam.errors import InputError
from dun_slam.io.formats.tum import read_tum

TYPES = [
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    "nav_msgs/msg/Odometry",
]
POSE, _, TRANSFORM, ODOMETRY = TYPES
STAMPS = [1_700_000_000_931_000_001, 1_700_000_001_031_000_000]
POSES = [[1.5, -2.0, 0.25, 0.0, 0.0, 0.6, 0.8], [3.0, 1e-05, 0.5, 0.0, 0.6, 0.0, 0.8]]
store = cache(get_typestore)


def fields(kind, ros1, prefix=""):
    """The dotted name of every value of a message."""
    definitions = store(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE).fielddefs
    for name, (node, detail) in definitions[kind][1]:
        if node == Nodetype.ARRAY:
            yield from (f"{prefix}{name}{index}" for index in range(detail[1]))
        elif node == Nodetype.NAME and not (ros1 and name == "stamp"):
            yield from fields(detail, ros1, f"{prefix}{name}.")
        else:
            yield prefix + name


def values(kind, ros1, stamp, pose, frame="world", child="base_link"):
    known = {"stamp": stamp, "sec": stamp // 10**9, "nanosec": stamp % 10**9, "seq": 3}
    known |= {"frame_id": frame, "child_frame_id": child}
    for place in ("position", "translation"):
        known |= {f"{place}.{axis}": value for axis, value in zip("xyz", pose[:3], strict=True)}
    for turn in ("orientation", "rotation"):
        known |= {f"{turn}.{axis}": value for axis, value in zip("xyzw", pose[3:], strict=True)}
    names = [name.split(".") for name in fields(kind, ros1)]
    return [str(known.get(".".join(name[-2:]), known.get(name[-1], 0.125))) for name in names]


def ros2(kind, stamps=STAMPS, poses=POSES, **frames):
    rows = (values(kind, False, *each, **frames) for each in zip(stamps, poses, strict=True))
    return "".join(",".join(row) + "\n" for row in rows)


def ros1(kind, stamps=STAMPS, poses=POSES, **frames):
    rows = [["%time", *fields(kind, True, "field.")]]
    for arrival, stamp, pose in zip(STAMPS, stamps, poses, strict=True):
        rows.append([str(arrival + 60), *values(kind, True, stamp, pose, **frames)])
    return "".join(",".join(row) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "echo.csv").write_bytes(text.encode())
        return read_tum(tmp_path / "echo.csv")

    return read_text


def check(trajectory, stamps=STAMPS):
    assert trajectory.stamps.tolist() == stamps
    np.testing.assert_allclose(trajectory.poses, POSES)


@pytest.mark.parametrize("frame", ["world", "", "0"])
@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("echo", [ros1, ros2])
def test_each_type_gives_its_poses_at_the_stamps_of_its_headers(read, echo, kind, frame):
    check(read(echo(kind, frame=frame, child=frame)))


@pytest.mark.parametrize("echo", [ros1, ros2])
def test_a_simulated_clock_has_small_stamps(read, echo):
    check(read(echo(ODOMETRY, [0, 12_500_000_000])), [0, 12_500_000_000])


@pytest.mark.parametrize("kind", ["geometry_msgs/msg/Pose", POSE])
def test_without_a_stamp_ros_1_has_the_time_of_arrival(read, kind):
    check(read(ros1(kind, [0, 0])), [stamp + 60 for stamp in STAMPS])


@pytest.mark.parametrize("short", ["<array type: double[36]>", "0.125,0.125,..."])
@pytest.mark.parametrize("kind", [TYPES[1], ODOMETRY])
def test_covariances_may_be_shortened(read, kind, short):
    text = ros2(kind).replace(",0.125" * 78, f",{short}{',0.5' * 6},{short}")
    check(read(text.replace(",0.125" * 36, f",{short}")))


RESPELLINGS = {
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n"),
    "decimal commas": lambda text: re.sub(r"\.(?=\d)", ",", text.replace(",", ";")),
    "tabs and capitals": lambda text: text.replace(",", "\t").upper(),
    "a title": lambda text: "WARNING: topic [/odom] does not appear to be published yet\n" + text,
    "twice": lambda text: text + text,
    "cut short": lambda text: text + text.splitlines()[-1][:25],
    "lost messages": lambda text: (
        text + "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    ),
}


@pytest.mark.parametrize("respelling", RESPELLINGS)
@pytest.mark.parametrize("echo", [ros1, ros2])
def test_other_spellings(read, echo, respelling):
    check(read(RESPELLINGS[respelling](echo(ODOMETRY))))


def test_a_header_over_the_rows_of_ros_2_is_obeyed(read):
    text = "sec,nanosec,frame,x,y,z,qw,qx,qy,qz\n"
    check(read(text + ros2(POSE, poses=[[*p[:3], p[6], *p[3:6]] for p in POSES])))


def test_a_tf_message_may_hold_several_transforms(read):
    check(read(ros2(TRANSFORM).replace("\n", ",", 1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ros2(TRANSFORM) + ros2(TRANSFORM, child="laser"), "'world to base_link', 'world to laser"),
        (ros1(POSE) + ros1(POSE, frame="odom"), "mixes poses of several frames: 'world', 'odom'"),
        (ros2(POSE, [0, 0]), "every header.stamp is zero"),
        (ros2(ODOMETRY, poses=[POSES[0]] * 2), "only the twist filled in"),
        (ros1(ODOMETRY, poses=[POSES[0]] * 2), "only the twist filled in"),
        (ros2("sensor_msgs/msg/Imu"), "has rows of 40 values, so it is no echo of a PoseStamped"),
        (ros1("sensor_msgs/msg/Imu"), "has 0 poses in each row"),
        (ros1(POSE).replace(str(STAMPS[0]), "1.7E+18"), "line 2: '1.7E.18' is not a time in whole"),
        (ros2(POSE).replace("1.5", "nan"), "line 1: 'nan' is not a usable number"),
        (ros2(POSE) + "1,2,world,3\n", "line 3, has 4 values where a message has 10"),
        ("header:\n  stamp:\n    sec: 1\n", "is an echo in YAML. Echo the topic with --csv"),
    ],
    ids=range(11),
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
