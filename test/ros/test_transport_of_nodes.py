"""The Fast DDS profiles: our nodes' own, and config/fastdds.xml for another driver."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support.programs import ROOT

from dun_slam.ros.runtime.transport import MEGABYTE, profile_variable

PROFILE = ROOT / "config/fastdds.xml"

MAPPING = """
import mmap, os, sys
from dun_slam.ros.runtime.transport import roomy_transport

with open(sys.argv[1], "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ):
    with roomy_transport(1000, False):
        print(*(name for name in os.environ if name.endswith("_PROFILES_FILE")))
"""
SEGMENTS = """
import rclpy

rclpy.init()
node = rclpy.create_node("driver")
for line in open("/proc/self/maps"):
    if "/dev/shm/fast" in line:
        start, end = (int(address, 16) for address in line.split()[0].split("-"))
        print(end - start)
rclpy.shutdown()
"""


def python(code, *arguments, **variables):
    line, environment = [sys.executable, "-c", code, *arguments], os.environ | variables
    return subprocess.check_output(line, env=environment, text=True).split()


@pytest.mark.parametrize(
    ("library", "confined", "variables"),
    [
        ("libfastrtps.so.2.14.5", "0", ["FASTRTPS_DEFAULT_PROFILES_FILE"]),
        ("libfastdds.so.3.2.2", "0", ["FASTDDS_DEFAULT_PROFILES_FILE"]),
        ("libfastrtps.so.2.6.10", "1", []),
        ("libddsc.so.0.10.5", "0", []),
    ],
)
def test_the_loaded_middleware_is_told_of_the_profile_by_its_own_variable(
    tmp_path, library, confined, variables
):
    (tmp_path / library).write_bytes(bytes(64))
    assert python(MAPPING, tmp_path / library, ROS_LOCALHOST_ONLY=confined) == variables


def test_the_middleware_takes_an_image_readers_profile_without_a_word(ros):
    code = (
        "import rclpy; from dun_slam.ros.runtime.transport import roomy_transport; rclpy.init()\n"
        "with roomy_transport(1 << 20, True): rclpy.create_node('reader').destroy_node()"
    )
    assert subprocess.check_output([sys.executable, "-c", code], stderr=subprocess.STDOUT) == b""


def test_the_file_gives_a_driver_room_for_large_images(ros):
    sizes = python(SEGMENTS, **{profile_variable(): str(PROFILE)}, ROS_DOMAIN_ID="9")
    assert max(map(int, sizes)) >= 16 * MEGABYTE


def test_the_file_leaves_the_network_to_ros():
    """Humble confines only its own UDP transport to localhost, and uses any other as it is."""
    profile = ElementTree.parse(PROFILE)
    assert [kind.text for kind in profile.iterfind(".//{*}transport_descriptor/{*}type")] == ["SHM"]
    assert profile.find(".//{*}useBuiltinTransports") is None
