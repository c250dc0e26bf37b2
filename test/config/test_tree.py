import copy
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from dun_slam.config import tree
from dun_slam.config.context import Context
from dun_slam.config.parameter_files import load_config
from dun_slam.config.reference import reference_page
from dun_slam.config.rig import Rig
from dun_slam.config.tree import BRANCHES, SPECS, Settings
from dun_slam.errors import InputError
from dun_slam.inference.losses import Loss


def test_each_parameter_lands_in_its_branch_with_its_type():
    settings = Settings.parse({"ceiling_height": "2", "odometry.bases": 2.0, "localize": "yes"})
    assert (settings.rig, settings.odometry.bases) == (Rig(2.0), 2)
    assert settings.maps.localize is True
    assert isinstance(settings.rig, Rig)


def test_no_name_is_in_two_branches_or_both_current_and_retired():
    assert sum(len(group.specs()) for group in BRANCHES.values()) == len(SPECS)
    assert not SPECS.keys() & tree.RETIRED.keys()


def test_the_choices_of_loss_are_those_that_exist():
    assert SPECS["rgbd.loss"].choices == tuple(loss.name.lower() for loss in Loss)


def test_a_stored_rig_fills_only_what_was_not_given():
    stored, tilted = Rig(2.5, (0.1, 0, 0, 0, 0, 90)), (0, 0, 0, 5, 0, 0)
    assert Settings.parse({}).with_rig_of_map(stored).rig == stored
    assert Settings.parse({"mount": tilted}).with_rig_of_map(stored).rig == Rig(2.5, tilted)
    assert Settings.parse(Rig().to_parameters()).with_rig_of_map(stored).rig == stored


def test_a_context_warns_once_of_an_unknown_name_and_suggests_the_nearest(caplog):
    context = Context({"celing_height": 2.0, "calibration": Path("lens.yaml")})
    moved = replace(context, origin=(1.0, 2.0, 0.0))
    assert len(caplog.messages) == 1
    assert "'celing_height'. The nearest is 'ceiling_height'" in caplog.text
    assert moved.settings is context.settings
    assert moved.parameters["celing_height"] == 2.0
    assert moved.settings.source.calibration == "lens.yaml"


def test_a_context_follows_new_parameters_and_refuses_a_bad_value():
    context = Context({"ceiling_height": 2.0})
    other = replace(context, parameters=context.parameters | {"ceiling_height": 3.0})
    assert (context.settings.rig, other.settings.rig) == (Rig(2.0), Rig(3.0))
    assert pickle.loads(pickle.dumps(other)).settings == copy.deepcopy(other).settings
    with pytest.raises(InputError, match="ceiling_height is -1"):
        Context({"ceiling_height": -1})


@pytest.mark.parametrize("parse", [Settings.parse, lambda given: Context(given).settings])
def test_a_retired_setting_is_accepted_with_one_notice(tmp_path, monkeypatch, caplog, parse):
    monkeypatch.setitem(tree.RETIRED, "odometry.old", "It is measured now.")
    (tmp_path / "robot.yaml").write_text("odometry.old: 3\nceiling_height: 2")
    settings = parse(load_config(tmp_path / "robot.yaml")).overridden({"seed": 1})
    assert settings.given == {"ceiling_height": 2.0, "seed": 1}
    assert caplog.messages == [
        "The setting odometry.old is retired, and has no effect. It is measured now."
    ]
    assert "- `odometry.old`: It is measured now." in reference_page()


def test_the_reference_lists_each_setting_once_and_ten_of_them_first():
    first = reference_page().split("\n## ")[1]
    assert first.count("\n| `") == 10
    assert "| `ceiling_height` |" in first
    assert all(reference_page().count(f"\n| `{name}` |") == 1 for name in SPECS)


def test_a_map_without_a_height_leaves_a_stated_mount_alone():
    stated = Settings.parse({"mount": "0,0,0,0,0,90"})
    assert stated.with_rig_of_map(Settings.parse({}).rig).rig == stated.rig
