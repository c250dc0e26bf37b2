import numpy as np
import pytest

from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.io.formats.tum import read_tum, write_tum
from dun_slam.records import Trajectory


def read(tmp_path, text):
    (tmp_path / "poses.txt").write_text(text)
    return read_tum(tmp_path / "poses.txt")


def test_round_trip_keeps_every_nanosecond(tmp_path):
    stamps = np.array([1_700_000_000_000_000_001, 1_700_000_000_033_333_334])
    poses = se2.to_spatial(np.array([[1.0, 2.0, 0.3], [-4.0, 5.0, -3.0]]))
    write_tum(tmp_path / "a.tum", Trajectory(stamps, poses))
    again = read_tum(tmp_path / "a.tum")
    assert np.array_equal(again.stamps, stamps)
    assert np.allclose(again.poses, poses, atol=1e-7)


def test_rows_are_sorted_and_repeats_dropped(tmp_path, caplog):
    trajectory = read(tmp_path, "2 5 0 0 0 0 0 1\n1 4 0 0 0 0 0 1\n2 6 0 0 0 0 0 1\n")
    assert trajectory.poses[:, 0].tolist() == [4, 5]
    assert "repeats 1 stamps" in caplog.text


def test_a_euroc_header_puts_w_first(tmp_path):
    header = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
    header += "q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]\n"
    trajectory = read(tmp_path, header + "1403636580838555648,1,2,3,0.8,0,0,0.6,9\n")
    assert trajectory.stamps.tolist() == [1403636580838555648]
    assert np.allclose(trajectory.poses, [[1, 2, 3, 0, 0, 0.6, 0.8]])


def test_planar_rows(tmp_path):
    assert np.allclose(se2.from_spatial(read(tmp_path, "7 1 2 0.5\n").poses), [[1, 2, 0.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "holds no poses"),
        ("0 1 2 3 0 0 0 0\n", "line 1: the quaternion has length 0"),
        ("0 1 2\n", "has 3 values. Each row must be: t x y z qx qy qz qw"),
        ("1403636579763 1 2 3 0 0 0 1\n", "is not a time. Use seconds"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
