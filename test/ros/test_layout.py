from pathlib import Path

import pytest
import yaml

from dun_slam.config.tree import RETIRED
from dun_slam.errors import InputError
from dun_slam.io.formats.maps import read_map
from dun_slam.ros.launch.layout import (
    check_namespace,
    demo_layout,
    describe,
    in_one_process,
    shared_file,
)

ROOT = Path(__file__).resolve().parents[2]
RIG = {"ceiling_height": "2", "source": "/dev/video0", "calibration": "lens.yaml"}


def owners(programs):
    return [program.name for program in programs if program.settings.given.get("publish_tf")]


def test_exactly_one_estimator_owns_tf():
    programs = describe(RIG | {"estimators": "monoslam,naive,ekf_slam,batch"})
    assert [program.name for program in programs] == [
        *(
            "odometry_node",
            "monoslam_node",
            "dun_node",
            "ekf_slam_node",
            "batch_node",
            "camera_node",
        )
    ]
    assert owners(programs) == ["dun_node"]
    assert programs[2].settings.given["estimator"] == "naive"
    assert programs[4].remappings["dun/path"] == "batch/path"
    assert "batch/pose" in programs[-1].settings.given["playback.wait_for"].split(",")
    assert owners(describe(RIG | {"publish_tf": False})) == []


def test_monoslam_alone_needs_no_odometry_and_no_height():
    programs = describe({"estimators": "monoslam"}, camera=False)
    assert [program.name for program in programs] == owners(programs) == ["monoslam_node"]


def test_a_recordings_images_may_wait_longer_than_a_cameras(tmp_path):
    assert "image_queue" not in describe(RIG)[0].settings.given
    recording = RIG | {"source": str(tmp_path)}
    assert describe(recording)[0].settings.given["image_queue"] == 100
    assert describe(recording | {"image_queue": 3})[0].settings.given["image_queue"] == 3


def test_a_calibration_beats_that_of_another_driver():
    odometry, _ = describe(RIG, camera=False)
    assert odometry.settings.given["override_calibration"] == "lens.yaml"
    assert "override_calibration" not in describe(RIG)[0].settings.given


def test_the_example_rig_claims_nothing_and_needs_no_calibration(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    odometry, _, camera = describe({}, str(ROOT / "config" / "rig.yaml"))
    assert not {"mount", "ceiling_height", "calibration"} & odometry.settings.given.keys()
    assert camera.name == "camera_node"


@pytest.mark.parametrize("camera", [True, False])
def test_an_inline_lens_reaches_every_node(tmp_path, camera):
    line = "640x480 equidistant 300 300 319.5 239.5 0.1 0 0 -1e-05"
    (tmp_path / "rig.yaml").write_text(f"calibration: {line}")
    options = RIG | {"calibration": None, "estimators": "dun,monoslam"}
    programs = describe(options, str(tmp_path / "rig.yaml"), camera)
    assert {program.settings.given["calibration"] for program in programs} == {line}


def test_a_saved_map_gives_every_estimator_its_rig():
    file = ROOT / "test" / "fixtures" / "format_1.map"
    options = {"map_file": str(file), "estimators": "ekf_slam,monoslam"}
    _, *estimators = describe(options, camera=False)
    height = read_map(file).rig.ceiling_height
    assert [program.settings.given["ceiling_height"] for program in estimators] == [height] * 2


def test_two_hosts_share_the_nodes_out():
    options = {"estimators": "dun,ekf_slam"}
    robot, remote = describe(RIG | options, host="robot"), describe(options, host="remote")
    assert [program.name for program in robot] == ["odometry_node", "camera_node"]
    assert [program.name for program in remote] == ["dun_node", "ekf_slam_node"]
    assert owners(remote) == ["dun_node"]
    with pytest.raises(InputError, match=r"host is 'desk'\. Use one of: all, robot, remote"):
        describe(RIG, host="desk")


def test_options_beat_the_file_and_a_nodes_own_section_is_its_own(tmp_path):
    config = tmp_path / "rig.yaml"
    config.write_text(
        "/**:\n  ros__parameters: {ceiling_height: 3, rate: 15}\n"
        "dun_node:\n  ros__parameters: {path_poses: 7}\n"
    )
    odometry, dun, camera = describe(RIG | {"rate": None}, str(config))
    assert (odometry.settings.given["ceiling_height"], camera.settings.given["rate"]) == (2.0, 15.0)
    assert (dun.settings.given["path_poses"], "path_poses" in camera.settings.given) == (7, False)


@pytest.mark.parametrize(
    ("change", "wording"),
    [
        ({"ceiling_height": None}, "ceiling height is missing"),
        ({"source": None}, "source is missing"),
        ({"calibration": None, "estimators": "dun,monoslam"}, "monoslam cannot learn the lens"),
        ({"calibration": None, "odometry.method": "paper"}, "calibration is missing"),
        ({"estimators": "dun,ekf"}, "no estimator 'ekf'"),
        ({"estimators": "dun,rgbd"}, "rgbd has no node"),
    ],
)
def test_what_is_missing_is_refused_before_any_node_starts(change, wording, monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    with pytest.raises(InputError, match=wording):
        describe(RIG | change)


def test_a_retired_setting_gets_one_notice_for_all_the_nodes(tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(RETIRED, "odometry.old", "It is measured now.")
    (tmp_path / "rig.yaml").write_text("odometry.old: 3")
    programs = describe(RIG | {"estimators": "dun,ekf_slam"}, str(tmp_path / "rig.yaml"))
    assert len(caplog.messages) == 1
    assert not any("odometry.old" in program.settings.given for program in programs)


def test_namespaces():
    assert [check_namespace(name) for name in ("", "a/b_2/")] == ["/", "/a/b_2"]
    with pytest.raises(InputError, match="Use letters, digits and underscores"):
        check_namespace("robot-1")


def test_rviz_shows_what_the_demo_publishes(tmp_path):
    def topics(displays):
        for display in displays:
            assert display["Enabled"]
            yield from topics(display.get("Displays", ()))
            yield from [display["Topic"]["Value"]] if "Topic" in display else []

    document = yaml.safe_load(shared_file("rviz/dun_slam.rviz").read_text())
    expected = {"odometry/ceiling", "odometry/map_points"}
    expected |= {"odometry/debug_image", "monoslam/debug_image"}
    for program in demo_layout(tmp_path, {"ceiling_height": 2})[1:-1]:
        expected |= {program.output.replace("pose", end) for end in ("pose", "path", "covariance")}
    assert set(topics(document["Visualization Manager"]["Displays"])) == expected
    tools = {tool["Class"]: tool for tool in document["Visualization Manager"]["Tools"]}
    assert tools["rviz_default_plugins/SetInitialPose"]["Topic"]["Value"] == "initialpose"


def test_one_process_takes_the_chain_and_keeps_each_nodes_own_parameters():
    programs = describe(RIG | {"estimators": "naive,ekf_slam,batch"})
    *others, combined = in_one_process(programs)
    assert [program.name for program in others] == ["ekf_slam_node", "batch_node"]
    sections = yaml.safe_load(combined.parameter_file("/robot"))
    assert {*sections} == {"/robot/camera_node", "/robot/odometry_node", "/robot/dun_node"}
    assert sections["/robot/dun_node"]["ros__parameters"]["estimator"] == "naive"
    assert not combined.ends
    remote = describe(RIG, host="remote")
    assert in_one_process(remote) == remote
