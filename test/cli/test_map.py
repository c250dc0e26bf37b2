"""`dun-slam map`, as a user types it."""

import json
import os
import sys

import cv2
import pytest
from support.drives import loop
from support.sites import localised, part

from dun_slam import read_map, write_map
from dun_slam.cli.main import main
from dun_slam.files import limits


@pytest.fixture
def say(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with two maps, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    write_map("a.map", part(0, 60))
    write_map("b.map", part(40, 170))
    (tmp_path / "points.txt").write_text("0 0 10 20\n2 0 10 22\n0 2 8 20\n")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["dun-slam", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


def test_merge_align_trim_info_and_export(say, tmp_path):
    before = (tmp_path / "a.map").read_bytes()
    assert say("map merge a.map b.map --out a.map")[0] == 0
    assert (tmp_path / "a.map.bak").read_bytes() == before
    status, said, _ = say("map align a.map --points points.txt --out a.map")
    assert status == 0
    assert "Scale 1.00000, turn 90.000°" in said
    assert "Residuals at 3 points: 0.0 mm RMS" in said
    assert say("map trim a.map --region 9,20.8,11,21.6 --out c.map")[0] == 0
    facts = json.loads(say("map info c.map --json")[1])
    assert (facts["format"], facts["submaps"]) == (2, 1)
    assert facts["keyframes"] == len(read_map("c.map").poses) < len(read_map("a.map").poses)
    assert localised(read_map("c.map"), range(130, 170), frame=(10, 20, 1.5707963)).max() < 0.01
    assert "Verdict: good" in say("map info c.map")[1]
    assert say("map export c.map --out site")[0] == 0
    wanted = {"keyframes.tum", "landmarks.ply", "ceiling.png", "map.html", "map.yaml", "map.pgm"}
    assert wanted <= set(os.listdir("site"))


@pytest.mark.parametrize("fault", ["altered", "cut", "longer", "oversized"])
def test_a_bad_map_gets_one_line_from_every_command_and_nothing_is_written(say, tmp_path, fault):
    data = (tmp_path / "b.map").read_bytes()
    (bad := tmp_path / "bad.map").write_bytes(data[:-9000] + bytes(16) + data[-8984:])
    sizes = {"cut": len(data) // 2, "longer": limits.MAP_BYTES, "oversized": limits.MAP_BYTES + 1}
    os.truncate(bad, sizes.get(fault, len(data)))
    os.mkdir("drive")
    cv2.imwrite("drive/0.png", loop().images[0])

    def files():
        return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in tmp_path.iterdir()}

    before = files()
    for line in (
        "map info bad.map",
        "map export bad.map --out site",
        "map merge bad.map a.map --out b.map",
        "map merge a.map bad.map --out b.map",
        "map merge a.map b.map --out bad.map",
        "map align bad.map --points points.txt --out b.map",
        "map trim bad.map --out b.map",
        "map trim a.map --out bad.map",
        "run drive --map bad.map --localize --out site",
        "run drive --map bad.map --save-map b.map --out site",
    ):
        status, said, errors = say(line)
        assert (status, said, errors.count("\n")) == (2, "", 1), line
        assert "bad.map is " + ("over the limit" if fault == "oversized" else "damaged") in errors
    assert files() == before
    status, _, errors = say("run drive --map a.map --save-map bad.map --out site")
    assert (status, files()[bad]) == (2, before[bad])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("map align a.map --out c.map", "Give either"),
        ("map align a.map --path points.txt --out c.map", "Give either"),
        ("map trim a.map --region 1,2,x,4 --out c.map", "is not a usable number"),
        ("map trim a.map --out points.txt", "Saving would replace points.txt"),
        ("map trim a.map --out .", "is a folder"),
        ("map export a.map --out site --robot-radius 0", "The robot's radius"),
        ("map info ~maps/a.map", "no home folder"),
        ("map trim a.map --out ~maps/a.map", "no home folder"),
        ("map export a.map --out ~maps", "no home folder"),
        ("map info gone.map", "gone.map cannot be read"),
    ],
)
def test_refusals(say, tmp_path, line, cause):
    status, _, errors = say(line)
    assert status == 2
    assert cause in errors
    assert sorted(os.listdir(tmp_path)) == ["a.map", "b.map", "points.txt"]
