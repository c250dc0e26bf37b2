from pathlib import Path

import pytest
import yaml

from dun_slam.config.parameter_files import dump_config, load_config
from dun_slam.config.tree import BRANCHES, check_parameters
from dun_slam.errors import InputError


def load(tmp_path, text, node=""):
    (tmp_path / "robot.yaml").write_text(text)
    return load_config(tmp_path / "robot.yaml", node)


def section(key, settings):
    return f"{key}:\n  ros__parameters: {{{settings}}}\n"


@pytest.mark.parametrize(
    "text",
    [
        section("/**", "ceiling_height: 2, odometry.bases: 2"),
        section("/**", "ceiling_height: '2.0', odometry: {bases: 2.0}"),
        section("odometry_node", "ceiling_height: 2e0, odometry.bases: 2"),
        section("/robot1/odometry_node", "ceiling_height: 2, odometry.bases: 2"),
        section("/robot1/**", "ceiling_height: 2, odometry.bases: 2"),
        section("renamed", "ceiling_height: 2, odometry.bases: 2"),
        section("/**", "ceiling_height: 2") + section("/**", "odometry.bases: 2"),
        section("/**/odometry_node", "ceiling_height: 2")
        + section("/**", "ceiling_height: 9, odometry.bases: 2"),
        section("/**", "ceiling_height: 2, odometry.bases: 2") + section("amcl", "alpha1: 0.2"),
        "robot1:\n  odometry_node:\n    ros__parameters: {ceiling_height: 2, odometry.bases: 2}",
        "ceiling_height: 2\nodometry:\n\tbases: 2\n",
    ],
)
def test_every_way_of_keying_a_file(tmp_path, text):
    parameters = load(tmp_path, text)
    assert parameters == {"ceiling_height": 2.0, "odometry.bases": 2}
    assert [type(parameters[name]) for name in sorted(parameters)] == [float, int]


def test_keys_of_ros_itself_are_known(tmp_path):
    text = section("/**", "use_sim_time: yes, qos_overrides: {/tf: {publisher: {depth: 5}}}")
    assert load(tmp_path, text)["use_sim_time"] is True


def test_a_node_sees_only_its_own_section(tmp_path):
    text = section("dun_node", "publish_tf: false") + section("ekf_slam_node", "publish_tf: true")
    assert load(tmp_path, text, "dun_node") == {"publish_tf": False}
    assert load(tmp_path, text, "ekf_slam_node") == {"publish_tf": True}


def test_a_file_name_is_also_looked_for_beside_the_parameters(tmp_path):
    (tmp_path / "lens.yaml").touch()
    assert load(tmp_path, "calibration: lens.yaml") == {"calibration": str(tmp_path / "lens.yaml")}


def test_every_default_survives_a_file_with_its_type(tmp_path):
    parameters = {}
    for group in BRANCHES.values():
        parameters |= group().to_parameters()
    parameters |= {"calibration": "é: #1, [a].yaml", "wheel_time_offset": 1e-7, "topic": "123"}
    text = dump_config(parameters)
    assert load(tmp_path, text) == parameters
    as_ros_reads_it = yaml.safe_load(text)["/**"]["ros__parameters"]
    for name, value in parameters.items():
        assert as_ros_reads_it[name] == (list(value) if isinstance(value, tuple) else value)


def test_the_files_in_config_are_valid():
    for path in (Path(__file__).parents[2] / "config").glob("*.yaml"):
        assert load_config(path), path


@pytest.mark.parametrize(
    ("name", "nearest"),
    [
        ("celing_height", "ceiling_height"),
        ("ceiling-height", "ceiling_height"),
        ("bases", "odometry.bases"),
        ("odometry.mount", "mount"),
        ("use_simtime", "use_sim_time"),
    ],
)
def test_an_unknown_setting_names_the_nearest(name, nearest):
    with pytest.raises(InputError, match=f"no setting '{name}'. The nearest is '{nearest}'"):
        check_parameters({name: 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ceiling_height: high", "ceiling_height is 'high', but it must be a finite number"),
        ("ceiling_height: -2", "ceiling_height is '-2'"),
        ("mount: [0, 0, 0]", "must be 6 numbers"),
        ("estimators: [dun, dum]", "no estimator 'dum'"),
        ("/**:\n  ros_parameters: {rate: 1}", "two underscores"),
        ("rate: 5\n" + section("/**", "seed: 1"), "'rate' is outside `ros__parameters:`"),
        (section("/a/**", "rate: 1") + section("/b/**", "rate: 2"), r"1.0 for /a/\*\* and 2.0"),
        ("- a\n- b", "not settings"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(tmp_path, text)
    assert "robot.yaml" in str(refusal.value)
