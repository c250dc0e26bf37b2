import math

import pytest

from dun_slam.geometry import se3
from dun_slam.geometry.transform_tree import TransformTree, compose


def row(x, y, yaw):
    return se3.to_row(se3.from_planar((x, y, yaw))).tolist()


@pytest.fixture
def tree():
    tree = TransformTree()
    tree.add("/odom", "base", row(1.0, 0.0, math.pi / 2))
    tree.add("base", "/camera", row(0.5, 0.0, 0.0))
    tree.add("odom", "dock", row(1.0, 2.0, 0.0))
    return tree


def test_a_chain_leads_only_downwards(tree):
    odom_T_camera = compose(tree.chain("odom", "/camera"))
    assert se3.to_planar(odom_T_camera) == pytest.approx((1.0, 0.5, math.pi / 2))
    assert tree.chain("camera", "odom") is None
    assert tree.chain("dock", "camera") is None


def test_a_lookup_goes_through_the_root(tree):
    assert se3.to_planar(tree.lookup("camera", "dock")) == pytest.approx((1.5, 0, -math.pi / 2))
    assert se3.to_planar(tree.lookup("dock", "odom")) == pytest.approx((-1.0, -2.0, 0.0))
    assert tree.lookup("camera", "map") is None


@pytest.mark.parametrize("invalid", [[0.0] * 7, [math.nan] * 7, [1e300, 0, 0, 0, 0, 0, 1]])
def test_an_invalid_pose_leaves_the_link_as_it_was(tree, invalid):
    before = tree.links["base"]
    assert tree.add("odom", "base", invalid) is None
    assert tree.links["base"] is before


def test_a_cycle_ends(tree):
    tree.add("camera", "odom", row(0.0, 0.0, 0.0))
    assert tree.chain("map", "camera") is None
    assert [link.child for link in tree.chain("odom", "camera")] == ["base", "camera"]
