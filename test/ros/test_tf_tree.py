import importlib
import math

import pytest

from dun_slam.config.rig import Rig
from dun_slam.geometry import so3
from dun_slam.ros.runtime.tf_tree import TfTree
from dun_slam.ros.wire.messages import Transform, spatial

SECOND = 10**9


@pytest.fixture(params=["ours", "tf2_ros"])
def tree(request):
    if request.param == "ours":
        return TfTree()
    pytest.importorskip("tf2_ros")
    return importlib.import_module("dun_slam.ros.runtime.tf_buffer").TfBuffer()


def test_a_chain_is_interpolated_at_the_stamp(tree):
    tree.add(Transform(0, "/footprint", "base", spatial((0.1, 0.0, 0.0))), static=True)
    for stamp, y in ((10 * SECOND, 0.0), (11 * SECOND, 2.0)):
        tree.add(Transform(stamp, "odom", "footprint", spatial((0.0, y, math.pi / 2))))
    tree.add(Transform(11 * SECOND + 1, "odom", "footprint", (math.nan,) * 7))
    assert tree.planar_at("odom", "base", 21 * SECOND // 2) == pytest.approx((0, 1.1, math.pi / 2))
    assert tree.planar_at("odom", "base", 20 * SECOND) is None
    assert tree.planar_at("map", "base", 10 * SECOND) is None

    tree.add(Transform(SECOND, "odom", "footprint", spatial((5.0, 0.0, 0.0))))
    assert tree.planar_at("odom", "base", 21 * SECOND // 2) is None


def test_the_mount_is_found_through_a_shared_parent(tree):
    mount = (0.1, -0.2, 0.3, 170.0, -20.0, 95.0)
    turn = so3.from_matrix(Rig(mount=mount).base_R_camera)
    tree.add(Transform(0, "chassis", "lens", (0.1, -0.2, 0.8, *turn)), static=True)
    assert tree.mount("base", "lens") is None
    tree.add(Transform(0, "chassis", "base", (0.0, 0.0, 0.5, *so3.IDENTITY)), static=True)
    assert tree.mount("base", "lens") == pytest.approx(mount)


def test_a_loop_in_the_tree_ends(tree):
    tree.add(Transform(0, "a", "b", spatial((0, 0, 0))))
    tree.add(Transform(0, "b", "a", spatial((0, 0, 0))))
    assert not tree.joins("odom", "a")
