import numpy as np
import pytest

from dun_slam.config.context import Context
from dun_slam.errors import InputError
from dun_slam.estimators.ekf_slam import EkfSlam
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.io.formats.mrclam import read_mrclam
from dun_slam.io.formats.mrclam.sensors import depths_to_ranges, fit_command_model

FILES = {
    "Barcodes.dat": "# Subject Barcode\n1 5\n6 63\n7 81\n",
    "Robot3_Odometry.dat": "# t v w\n100.0 0.5 0\n100.2 1.0 0\n100.4 0 0.5\n100.6 0 0\n",
    "Robot3_Measurement.dat": "# t id r b\n100.2 63 2 0.5\n100.2 5 1 0\n100.2 99 1 0\n"
    "100.35 81 3 0\n",
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(**endings):
        for name, text in FILES.items():
            ending = endings.get(name.removeprefix("Robot3_").removesuffix(".dat").lower(), "")
            if ending is not None:
                (tmp_path / name).write_text(text + ending)
        return read_mrclam(tmp_path / "Robot3_Measurement.dat")

    return write_and_read


def sighted(log):
    return [step.sightings.ids.tolist() if step.sightings else [] for step in log.steps]


def test_a_frame_is_an_odometry_row_with_the_velocity_that_led_to_it(read):
    log = read()
    assert [step.stamp for step in log.steps] == [k * 10**8 for k in (1000, 1002, 1004, 1006)]
    velocities = np.array([step.velocity for step in log.steps])
    assert velocities == pytest.approx(np.array(((0, 0), (0.5, 0), (1, 0), (0, 0.5))))
    assert (log.skipped, log.truth) == (0, None)
    assert sighted(log) == [[], [63], [81], []]  # not the robot, nor the unknown barcode
    assert log.steps[1].sightings.values[0] == pytest.approx((2.0, 0.5))
    assert log.steps[2].sightings.values[0] == pytest.approx((2.95, 0.0))  # 0.05 s later


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("100.6 63 nan 0", "the range 'nan' is not a finite number"),
        ("100.6 63 -1 0", "the range '-1' is negative"),
        ("100.6 63 1 x", "the bearing 'x' is not a finite number"),
        ("100.6 63 1", "it has 3 values, not 4"),
        ("100.6 63.5 1 0", "the barcode '63.5' is not a whole number"),
        ("100.6 63 1e30 0", "the range '1e30' is too large to be real"),
        ("1e30 63 1 0", "'1e30' is not a time"),
        ("99100.6 63 1 0", "its time is far from all others"),
        ("no data here", "it has 3 values"),
    ],
)
def test_a_bad_row_is_skipped_with_its_line(read, caplog, row, words):
    log = read(measurement=row + "\n")
    assert f"Robot3_Measurement.dat, line 6, is skipped: {words}" in caplog.text
    assert (log.skipped, log.steps[3].sightings) == (1, None)


def test_many_bad_rows_are_all_named_in_few_warnings(read, caplog):
    log = read(odometry="100.7 inf 0\n" * 50)
    assert (log.skipped, len(log.steps), len(caplog.records)) == (50, 4, 21)
    assert "also skipped are lines 26-55" in caplog.text


def test_rows_may_repeat_and_come_out_of_order(read):
    log = read(odometry="100.2 2.0 0\n99.8 0.1 0\n", measurement="100.2 63 2 0.5\n300 63 1 0\n")
    assert [step.velocity[0] for step in log.steps] == pytest.approx((0, 0.1, 0.5, 2, 0))
    assert sighted(log) == [[], [], [63], [81], []]


def test_the_truth_is_read_if_it_is_there_and_usable(read, tmp_path, caplog):
    (tmp_path / "robot3_groundtruth.dat").write_text("100 1 2 0.5\n")
    assert se2.from_spatial(read().truth.poses)[0] == pytest.approx((1, 2, 0.5))
    (tmp_path / "robot3_groundtruth.dat").write_text("# empty\n")
    assert read().truth is None
    assert "The run goes on without it" in caplog.text


@pytest.mark.parametrize(("missing", "name"), [("odometry", "Odometry"), ("barcodes", "Barcodes")])
def test_a_missing_sibling_is_named(read, missing, name):
    with pytest.raises(InputError, match=f"{name}.dat"):
        read(**{missing: None})


def read_with(tmp_path, changed):
    for name, text in (FILES | changed).items():
        (tmp_path / name).write_text(text)
    return read_mrclam(tmp_path / "Robot3_Measurement.dat")


@pytest.mark.parametrize(
    ("barcodes", "seen", "landmarks", "warning"),
    [
        ("5 1\n63 6\n81 7\n", (5, 63, 81), [63, 81], "barcodes before the subjects"),
        # Each id that is seen is in both columns.
        ("5 1\n14 2\n41 3\n32 4\n23 5\n63 6\n4 7\n7 8\n", (5, 7, 4), [4, 7], "barcodes before"),
        ("1 5\n2 14\n3 41\n4 32\n5 23\n6 63\n7 4\n8 7\n", (5, 7, 4), [4, 7], ""),
        ("1 0\n100 1\n101 2\n", (0, 1, 2), [1, 2], ""),
        ("1 5\n2 7\n6 63\n7 81\n", (1, 2, 6, 7), [6, 7], "name subjects, not the barcodes"),
    ],
)
def test_the_readings_tell_which_column_holds_their_ids(
    tmp_path, caplog, barcodes, seen, landmarks, warning
):
    readings = "".join(f"100.2 {each} 2 0\n" for each in seen)
    log = read_with(tmp_path, {"Barcodes.dat": barcodes, "Robot3_Measurement.dat": readings})
    assert sighted(log)[1] == landmarks
    assert [warning in record.message for record in caplog.records] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("odometry", "measurement"),
    [
        (
            "# Time [s]  angular velocity[rad/s]  forward velocity [m/s]\n100 0 0.5\n100.2 0 1\n",
            "Run 7\nBearing;Range;Subject;Time\n\n0,5;2;63;100,2\n",
        ),
        (
            "# Angular and forward speed, by time\n100 0.5 0\n100.2 1 0\n",
            "# Time, bearing and range of each barcode\n100.2 63 2 0.5\n",
        ),
    ],
    ids=["a header", "a title"],
)
def test_only_a_header_moves_the_columns(tmp_path, odometry, measurement):
    files = {"Robot3_Odometry.dat": odometry, "Robot3_Measurement.dat": measurement}
    log = read_with(tmp_path, files)
    assert (log.skipped, log.steps[1].velocity) == (0, pytest.approx((0.5, 0)))
    assert log.steps[1].sightings.values.tolist() == [pytest.approx([2, 0.5])]


def test_other_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="Give one named like Robot1_Measurement"):
        read_mrclam(tmp_path / "Robot1_Odometry.dat")
    (tmp_path / "Robot1_Measurement.dat").write_text("1 2 3\n")
    with pytest.raises(InputError, match=r"no usable rows\. Each row must be: time, barcode"):
        read_mrclam(tmp_path / "Robot1_Measurement.dat")


def test_depths_become_distances_and_distances_stay():
    random = np.random.default_rng(0)
    views = np.c_[random.uniform(-1, 1, (100, 2)), random.uniform(-0.2, 0.2, 100)]
    posts = np.array(((4.0, 1.0), (5.0, -1.0)))
    x, y = np.vstack([se2.transform(se2.inverse(view), posts) for view in views]).T
    times, barcodes = np.repeat(np.arange(100.0), 2), np.tile((7, 8), 100)
    ranges, bearings = np.hypot(x, y), np.arctan2(y, x)
    assert np.array_equal(depths_to_ranges(times, barcodes, ranges, bearings), ranges)
    depths = x / np.cos(bearings).mean()
    assert depths_to_ranges(times, barcodes, depths, bearings) == pytest.approx(ranges)


@pytest.mark.parametrize(
    ("late", "speed", "turn", "curvature"), [(0, 0, 0, 0), (3, 0.1, -0.1, 0.05)]
)
def test_the_command_model_is_found_from_the_log(late, speed, turn, curvature):
    random, times = np.random.default_rng(0), np.arange(1500) / 10
    commands = np.repeat(random.uniform((0.1, -0.5), (0.3, 0.5), (75, 2)), 20, axis=0)
    poses = [se2.IDENTITY]
    for v, w in np.vstack((np.zeros((late, 2)), commands))[:1499] / 10:
        motion = se2.exp((v * (1 + speed), 0.0, w * (1 + turn) + curvature * v))
        poses.append(se2.compose(poses[-1], motion))
    x, y, _ = np.array([se2.between(pose, (3.0, 4.0, 0.0)) for pose in poses]).T
    bearings = np.arctan2(y, x)
    bearings[::40] += 1.0  # misread
    found = fit_command_model(times, commands, times, np.zeros(1500, int), np.hypot(x, y), bearings)
    assert found == pytest.approx((late / 10, speed, turn, curvature, 0.0), abs=0.015)


@pytest.mark.parametrize(("robot", "plain_ekf"), [(1, 0.21), (2, 0.15)])
def test_the_real_logs_come_out_well_ahead_of_a_plain_ekf(data, robot, plain_ekf):
    log = read_mrclam(data / "mrclam7" / f"Robot{robot}_Measurement.dat")
    estimator = EkfSlam(Context(log.parameters))
    for step in log.steps:
        estimator.update(step)
    assert (log.skipped, estimator.counts()["landmarks"]) == (0, 15)
    assert position_errors(estimator.finish(), log.truth).rms < plain_ekf / 2


def test_a_file_of_another_layout_gets_one_message(tmp_path, caplog):
    (tmp_path / "Robot1_Measurement.dat").write_text("# Readings\n" + "1 2.5 63 0\n" * 30)
    with pytest.raises(InputError, match=r"In line 2, the barcode '2\.5' is not a whole number"):
        read_mrclam(tmp_path / "Robot1_Measurement.dat")
    assert not caplog.records
