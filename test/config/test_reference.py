import re
from pathlib import Path

import pytest

from dun_slam.config import reference
from dun_slam.config.parameter_files import load_config
from dun_slam.config.tree import SPECS

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("name", reference.FILES)
def test_the_lists_of_settings_are_current(name):
    remedy = "Run `python -m dun_slam.config.reference`."
    assert (ROOT / name).read_text() == reference.FILES[name](), remedy


def test_every_default_can_be_uncommented(tmp_path):
    file = tmp_path / "all.yaml"
    file.write_text(re.sub(r"(?m)^    #(?=\w)", "    ", reference.defaults_file()))
    defaults = {name: spec.default for name, spec in SPECS.items()}
    assert load_config(file) == defaults | {"use_sim_time": False}
