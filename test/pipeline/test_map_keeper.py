"""Changing maps while the odometry runs, as `odometry_node` does it."""

import math
import os
from pathlib import Path

import pytest
from support.drives import PERIOD, loop
from support.sites import part

from dun_slam.config.context import Context
from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.io.formats.maps import SavedAsideError, read_map, write_map
from dun_slam.pipeline.front_end import FrontEnd
from dun_slam.pipeline.map_keeper import MapKeeper
from dun_slam.pipeline.maps import FirstOrigin, MapStore, target_of
from dun_slam.records import Frame, State

ORIGIN = (10.0, -4.0, 1.0)


class Robot:
    def __init__(self, finish, parameters):
        self._loop, self.stamp = loop(finish), 0
        self._given = given = Settings.parse({"ceiling_height": 1.4, **parameters})
        self._context = Context.of(given, camera=self._loop.simulation.camera, live=True)
        self.front_end = FrontEnd(MapStore(given, target_of(given.maps)))
        self.keeper = MapKeeper(self.front_end, lambda now: None, FirstOrigin(given.maps))

    def set(self, **parameters):
        given = self._given.overridden(parameters)
        self.keeper.apply(given.maps)
        self._given = given

    def show(self, indices, origin=se2.IDENTITY):
        """The errors of the frames that were tracked."""
        front_end, errors = self.front_end, []
        for index in indices:
            self.stamp += PERIOD
            if front_end.context is None:
                front_end.start(self._context, self.stamp)
            front_end.track(Frame(self.stamp, self._loop.images[index]), None, False)
            if front_end.state is State.TRACKING:
                truth = se2.compose(origin, self._loop.poses[index])
                errors.append(math.dist(front_end.map_T_base()[:2], truth[:2]))
        return errors

    def find(self, index, origin=se2.IDENTITY):
        """The error, after standing there until tracked."""
        return next(error for _ in range(300) for error in self.show([index], origin))


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_map("a.map", part(0, 60))
    write_map("b.map", part(170, 230))
    robots = []

    def started(finish="tiles", **parameters):
        robots.append(Robot(finish, parameters))
        return robots[-1]

    yield started
    for robot in robots:
        robot.front_end.close()


def test_map_origin_serves_again_on_the_way_back_to_the_first_floor(start, caplog):
    robot = start(map_file="a.map", localize=True, map_origin=ORIGIN)
    for name, index, origin in (
        ("a.map", 40, ORIGIN),
        ("b.map", 200, se2.inverse(loop().poses[170])),
        ("a.map", 40, ORIGIN),
    ):
        robot.set(map_file=name)
        robot.keeper.load()
        assert robot.find(index, origin) < 0.01
    assert caplog.text.count("map_origin moves the whole map") == 2


def test_a_new_map_does_not_replace_the_one_that_was_saved_aside(start):
    robot = start(map_file="a.map")
    robot.find(40)
    write_map("a.map", part(0, 120))
    with pytest.raises(SavedAsideError, match="conflict-1"):
        robot.keeper.save()
    aside = Path("a.conflict-1.map").read_bytes()
    robot.keeper.reset()
    for first in (0, 10):
        robot.show(range(first, first + 10))
        with pytest.raises(SavedAsideError, match="conflict-2"):
            robot.keeper.save()
    assert Path("a.conflict-1.map").read_bytes() == aside


def test_the_floor_that_is_left_is_saved_when_a_link_is_pointed_at_the_next(start):
    os.symlink("a.map", "floor.map")
    robot, other = start(map_file="floor.map"), Path("b.map").read_bytes()
    robot.find(40)
    robot.show(range(41, 120))
    os.remove("floor.map")
    os.symlink("b.map", "floor.map")
    robot.keeper.load()
    assert len(read_map("a.map").poses) > len(part(0, 60).poses)
    assert Path("b.map").read_bytes() == other


def test_a_switch_of_localize_does_not_trust_a_pose_from_before_a_pause(start):
    drive = loop("identical")
    write_map("a.map", drive.drive(range(150)).odometry.to_map())
    dock = ",".join(map(str, drive.poses[40]))
    robot = start("identical", map_file="a.map", localize=True, initial_pose=dock)
    robot.find(40)
    robot.set(localize=False)
    assert robot.find(40) < 0.01
    robot.set(localize=True)
    robot.stamp += 900 * PERIOD
    assert max(robot.show([53] * 40), default=0.0) < 0.01  # a tile further on


@pytest.mark.parametrize("change", [{"map_file": "a.map"}, {"localize": True}])
def test_the_papers_odometry_is_refused_a_map_while_it_runs_too(start, change):
    with pytest.raises(InputError, match="keeps no map"):
        start(**{"odometry.method": "paper"}).set(**change)


def test_names_that_no_file_can_have_are_refused(start):
    with pytest.raises(InputError, match="no home folder"):
        start(map_file="a.map").set(map_file="~maps/b.map")
    with pytest.raises(InputError, match="no home folder"):
        start(map_file="~maps/b.map")
    with pytest.raises(InputError, match="name too long"):
        start(map_file="x" * 300)
