"""Our bytes against rclpy's own serialiser, in both directions."""

import array
import contextlib
import math
import struct

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CompressedImage, Image, PointCloud2, PointField
from support.ros_bench import odometry, pose_of, stamp_of
from visualization_msgs.msg import Marker, MarkerArray

from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.io.sources.pixels import decode_raw
from dun_slam.records import Estimate, Gaussians, PoseChange, Sightings, State, Step, Trajectory
from dun_slam.ros.wire import markers, messages
from dun_slam.ros.wire import steps as step_messages
from dun_slam.ros.wire.cdr import Reader
from dun_slam.ros.wire.decoding import BRIDGED, Decoder, load_bridge
from dun_slam.ros.wire.graph import GraphReader, GraphWriter, read_graph

STAMP = 1_700_000_000_123_456_789
COVARIANCE = np.array(((4.0, 1.0, 0.2), (1.0, 2.0, 0.1), (0.2, 0.1, 0.5))) * 1e-4
NAMES = ["", "m", "ab", "map", "odom", "carte", "robot/ü", "base_link"]
"""Frames whose lengths give every padding."""


@pytest.mark.parametrize("frame", NAMES)
@pytest.mark.parametrize("count", [0, 1, 4])
def test_a_path(frame, count):
    poses = np.arange(3.0 * count).reshape(-1, 3) / 10
    stamps = STAMP + 700_000_000 * np.arange(count)
    data = messages.write_path(STAMP, frame, Trajectory(stamps, se2.to_spatial(poses)))
    path = deserialize_message(data, Path)
    assert (stamp_of(path), path.header.frame_id) == (STAMP, frame)
    assert [(stamp_of(p), p.header.frame_id) for p in path.poses] == [(s, frame) for s in stamps]
    assert np.reshape([*map(pose_of, path.poses)], (-1, 3)) == pytest.approx(poses)


def test_what_is_not_finite_is_left_out():
    poses = se2.to_spatial(np.array(((1, 2, 0), (np.nan, 0, 0), (3, np.inf, 0))))
    path = deserialize_message(messages.write_path(0, "map", Trajectory(np.arange(3), poses)), Path)
    assert [*map(pose_of, path.poses)] == [(1, 2, 0)]
    covariances = np.array((np.eye(2), np.full((2, 2), np.nan), -np.eye(2)))
    points = markers.outlines(Gaussians(np.zeros((3, 2)), covariances))
    assert len(points) == 64
    assert np.isfinite(points).all()


@pytest.mark.parametrize("frame", NAMES)
@pytest.mark.parametrize(("size", "chi_squared"), [(2, 5.991464547), (3, 7.814727903)])
def test_markers_outline_95_percent(frame, size, chi_squared):
    mean, covariance = np.array((1.0, 2.0, 3.0))[:size], COVARIANCE[:size, :size]
    points = markers.outlines(Gaussians(mean[None], covariance[None]))
    layers = [markers.Layer("none", (0, 0, 0), points[:0]), markers.Layer("a", (1, 0.5, 0), points)]
    empty, shown = deserialize_message(
        markers.write_markers(STAMP, frame, layers), MarkerArray
    ).markers
    assert (empty.ns, empty.points) == ("none", [])
    assert (stamp_of(shown), shown.header.frame_id, shown.type) == (STAMP, frame, Marker.LINE_LIST)
    assert (shown.color.g, shown.color.a, shown.pose.orientation.w) == (0.5, 1.0, 1.0)
    offsets = np.array([(p.x, p.y, p.z) for p in shown.points])[:, :size] - mean
    distances = np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1)
    assert distances == pytest.approx(chi_squared)


def test_a_pose_in_the_plane_and_in_space():
    planar = Estimate(STAMP, State.TRACKING, (1.0, 2.0, -3.0), COVARIANCE)
    message = deserialize_message(messages.write_pose(planar, "map"), PoseWithCovarianceStamped)
    full = message.pose.covariance.reshape(6, 6)
    assert pose_of(message) == pytest.approx(planar.pose)
    assert full[np.ix_((0, 1, 5), (0, 1, 5))] == pytest.approx(COVARIANCE)
    assert np.linalg.eigvalsh(full).min() > 0
    assert messages.read_pose(serialize_message(message)).pose == pytest.approx(planar.pose)

    row, spread = np.array((1, 2, 3, 0.5, 0.5, 0.5, 0.5)), np.diag(np.arange(1.0, 7.0))
    solid = Estimate(STAMP, State.TRACKING, (1.0, 2.0, 0.0), COVARIANCE, row, spread)
    message = deserialize_message(messages.write_pose(solid, "map"), PoseWithCovarianceStamped)
    assert (message.pose.pose.position.z, message.pose.covariance[35]) == (3, 6)


def keyframes_of(data):
    return list(GraphReader(lambda kind, text: None).news(read_graph(data), lambda step: True))


def test_a_snapshot_is_a_cloud_with_a_point_for_each_change_and_each_submap():
    changes = (PoseChange(-5, (1.0, 2.0, 0.3), COVARIANCE), PoseChange(7, (0, 1, 0), COVARIANCE))
    known = [Step(-5, True), Step(7, True), Step(STAMP, True, changes)]
    cloud = deserialize_message(GraphWriter("map", STAMP).begin(known)[1], PointCloud2)
    assert (cloud.header.frame_id, stamp_of(cloud), cloud.width) == ("map", STAMP, 4)
    assert [field.name for field in cloud.fields[:5:2]] == ["child_sec", "parent_sec", "x"]
    cloud.fields.reverse()
    read = keyframes_of(serialize_message(cloud))
    assert [(step.stamp, len(step.changes)) for step in read] == [(-5, 0), (7, 0), (STAMP, 2)]
    assert read[2].changes[0].covariance == pytest.approx(COVARIANCE)


def test_landmarks_carry_their_heights_which_a_publisher_may_leave_out():
    spreads, heights = np.stack([np.eye(2)] * 2), np.array((3.25, np.nan))
    seen = Sightings(np.array((7, 8)), np.ones((2, 2)), spreads, heights=heights)
    data = step_messages.write_landmarks(Step(STAMP, sightings=seen), "base_link")
    assert step_messages.read_landmarks(data)[1].heights.tolist() == [3.25, 0.0]
    cloud = deserialize_message(data, PointCloud2)
    del cloud.fields[2]
    assert step_messages.read_landmarks(serialize_message(cloud))[1].heights is None


def test_a_pose_change_has_its_covariance_in_the_parents_axes():
    change = PoseChange(5, (1.0, 2.0, math.pi / 2), np.diag((9e-4, 1e-4, 1e-5)))
    step = Step(STAMP, True, (change,), False, (0.1, 0.2, 0.3), COVARIANCE)
    first, closing = step_messages.write_parts(step, "odom")
    message = deserialize_message(first, Odometry)
    assert (message.header.frame_id, message.child_frame_id) == ("keyframe_5", f"keyframe_{STAMP}")
    assert message.pose.covariance[[0, 7, 35]] == pytest.approx((1e-4, 9e-4, 1e-5))
    assert deserialize_message(closing, Odometry).header.frame_id == "odom"

    cloud = deserialize_message(GraphWriter("map").keyframe(step)[0], PointCloud2)
    assert cloud.header.frame_id == f"keyframe_{STAMP}"
    assert struct.unpack("<iI9d", cloud.data) == pytest.approx(
        (0, 5, 1.0, 2.0, math.pi / 2, 1e-4, 0, 0, 9e-4, 0, 1e-5)
    )
    (keyframe,) = keyframes_of(serialize_message(cloud))
    (from_graph,) = keyframe.changes
    for read in (step_messages.read_part(serialize_message(message), "odom").change, from_graph):
        assert (read.base, read.base_T_frame) == (5, pytest.approx(change.base_T_frame))
        assert read.covariance == pytest.approx(change.covariance)


@pytest.mark.parametrize(
    ("parent", "child", "pose", "variance", "wording"),
    [
        ("keyframe_1", "frame_2", (math.nan, 0, 0), 1.0, "holds a NaN"),
        ("odom", "frame_2", (0, 1e300, 0), 1.0, "a huge number"),
        ("keyframe_1", "frame_2", (0, 0, 0), 0.0, "not positive definite"),
        ("keyframe_1", "frame_2", (0, 0, 0), (1.0, -1.0, -1.0), "not positive definite"),
        ("world", "frame_2", (0, 0, 0), 1.0, "'world' is neither the odom_frame"),
        ("odom", "frame_" + "9" * 19, (0, 0, 0), 1.0, "Name frames keyframe_"),
    ],
)
def test_a_bad_pose_change_is_refused(parent, child, pose, variance, wording):
    with pytest.raises(InputError, match=wording):
        step_messages.read_part(
            serialize_message(odometry(2, parent, child, pose, variance)), "odom"
        )


def test_landmarks_are_found_by_the_names_of_their_fields():
    seen = Sightings(
        np.array((7, -1)), np.array(((1.0, 2.0), (3.0, 4.0))), np.stack([COVARIANCE[:2, :2]] * 2)
    )
    data = step_messages.write_landmarks(Step(STAMP, sightings=seen), "base_link")
    cloud = deserialize_message(data, PointCloud2)
    assert [(f.name, f.datatype) for f in cloud.fields[:3]] == [
        (n, PointField.FLOAT32) for n in "xyz"
    ]
    assert struct.unpack_from("<3f", cloud.data, cloud.point_step) == (3, 4, 0)

    cloud.fields.reverse()
    stamp, read = step_messages.read_landmarks(serialize_message(cloud))
    assert (stamp, read.ids.tolist()) == (STAMP, [7, -1])
    assert read.covariances == pytest.approx(seen.covariances)
    del cloud.fields[0]
    with pytest.raises(InputError, match="Publish the fields id, x, y, var_x"):
        step_messages.read_landmarks(serialize_message(cloud))


def test_images_and_grids():
    pixels = np.arange(30, dtype=np.uint8).reshape(2, 5, 3)
    image = deserialize_message(messages.write_image(STAMP, "lens", pixels), Image)
    assert (image.encoding, image.step, bytes(image.data)) == ("bgr8", 15, pixels.tobytes())
    picture = messages.read_image(serialize_message(image))
    assert picture == (STAMP, "lens", "bgr8", pixels.tobytes(), 2, 5, 15, False)

    packed = deserialize_message(messages.write_compressed(7, "", "png", pixels), CompressedImage)
    assert messages.read_compressed(serialize_message(packed))[:4] == (
        7,
        "",
        "png",
        pixels.tobytes(),
    )

    cells = np.array(((0, 100, -1), (1, 2, 3)), np.int8)
    data = messages.write_grid(STAMP, "map", cells, 0.5, (1.0, 2.0, 0.0))
    grid = deserialize_message(data, OccupancyGrid)
    assert (grid.info.width, grid.info.height, grid.info.resolution) == (3, 2, 0.5)
    assert (pose_of(grid.info.origin), grid.data) == ((1, 2, 0), array.array("b", cells.ravel()))


def test_transforms(tf_message):
    sent = messages.Transform(STAMP, "map", "odom", messages.spatial((1.0, 2.0, 0.5)))
    message = deserialize_message(messages.write_transform(sent), tf_message)
    assert pose_of(message.transforms[0].transform) == pytest.approx((1.0, 2.0, 0.5))
    message.transforms.insert(0, TransformStamped(child_frame_id="wheel"))
    assert messages.read_transforms(serialize_message(message))[1] == sent


@pytest.mark.parametrize(("offset", "height"), [(2**31 - 1, 1), (0, 2**31)])
def test_a_cloud_may_not_reach_beyond_its_data(offset, height):
    cloud = PointCloud2(height=height, width=1, point_step=4, row_step=0, data=bytes(4))
    cloud.fields = [PointField(name="x", offset=offset, datatype=PointField.FLOAT32, count=1)]
    with pytest.raises(InputError, match="do not fit its data"):
        messages.read_cloud(serialize_message(cloud), ["x"])


def test_a_big_endian_message():
    data = b"\0\0\0\0" + struct.pack(">iiI4sd", 1, 2, 4, b"map\0", 0.5)
    reader = Reader(data)
    assert (reader.header(), reader.numbers("d", 1)) == ((1_000_000_002, "map"), (0.5,))


@given(st.data())
def test_damaged_bytes_give_a_result_or_our_error(data):
    change = PoseChange(5, (1.0, 2.0, 0.3), COVARIANCE)
    step = Step(STAMP, True, (change,), False, se2.IDENTITY, COVARIANCE)
    whole, read = data.draw(
        st.sampled_from(
            [
                (GraphWriter("map").keyframe(step)[0], keyframes_of),
                (GraphWriter("map").begin([Step(5, True), step])[1], keyframes_of),
                (step_messages.write_landmarks(step, "base"), step_messages.read_landmarks),
                (
                    next(step_messages.write_parts(step, "")),
                    lambda d: step_messages.read_part(d, ""),
                ),
            ]
        )
    )
    damaged = bytearray(whole[: data.draw(st.sampled_from((len(whole), len(whole) // 2)))])
    damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    with contextlib.suppress(InputError):
        read(bytes(damaged))


@pytest.mark.skipif(load_bridge() is None, reason="cv_bridge does not import")
@pytest.mark.parametrize("encoding", BRIDGED)
def test_cv_bridge_and_our_decoder_agree(encoding):
    step = 32 * BRIDGED[encoding]
    data = np.random.default_rng(0).integers(0, 256, 24 * step, np.uint8).data
    bridged = Decoder(False).decode(messages.ImageMessage(0, "", encoding, data, 24, 32, step))
    assert np.array_equal(bridged, decode_raw(data, 32, 24, step, encoding))
