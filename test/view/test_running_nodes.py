"""The viewer of running nodes, over real DDS."""

import math
import re
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import Image
from support.browser import Tab
from support.drives import PERIOD, loop
from support.ros_bench import OutsideCamera, Program, pose_of, stamp_of

from dun_slam import read_map
from dun_slam.ros import watching
from dun_slam.ros.wire.messages import write_grid, write_image

GLOBAL_DIAGNOSTICS = ("-r", "/diagnostics:=/diagnostics")  # The first rule beats the bench's.
MARKUP = "<img src=x onerror=document.title='ran'> **bold** {1+1}"


def report(hardware, name, message="", **values):
    pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
    status = DiagnosticStatus(name=name, hardware_id=hardware, message=message, values=pairs)
    return DiagnosticArray(status=[status])


def read_until(bench, nodes, condition, meanwhile=lambda: None):
    return bench.wait(lambda: condition(content := nodes.read(True)) and content, meanwhile)


def test_a_page_shows_the_nodes_saves_their_map_and_gives_a_pose(browser, bench, tmp_path):
    drive, saved = loop(), tmp_path / "site.map"
    program = "from dun_slam.cli.main import main; main()"
    line = [sys.executable, "-c", program, "view", "--port", "0", "--namespace", bench.namespace]
    bench.programs.append(view := Program(line, tmp_path / "view.log"))
    bench.start("odometry_node", *GLOBAL_DIAGNOSTICS, ceiling_height=1.4, map_file=str(saved))
    bench.start("dun_node", *GLOBAL_DIAGNOSTICS)
    poses = bench.collect(PoseWithCovarianceStamped, "dun/pose")
    hints = bench.collect(PoseWithCovarianceStamped, "initialpose")
    reports = bench.advertise(DiagnosticArray, "/diagnostics")
    camera, shown = OutsideCamera(bench, drive.simulation.camera), []

    def show(index):
        shown.append(index)
        camera.publish(len(shown) * PERIOD, drive.images[index])

    def stand():
        show(shown[-1])
        reports.publish(report(bench.namespace[1:], "<i>", MARKUP, state="<b>", lens=f"a {MARKUP}"))

    url = bench.wait(lambda: re.search(r"http://\S+", view.log))[0]
    tab = Tab(browser, url)
    bench.wait(lambda: poses, lambda: show(0))
    for index in range(30):
        show(index)
        bench.wait(lambda: stamp_of(poses[-1]) >= len(shown) * PERIOD)
    texts = ("odometry_node tracking", "dun_node tracking", "dun x", f"lens: a {MARKUP}", "<i> <b>")
    bench.wait(lambda: all(map(tab.text.__contains__, texts)), stand)
    figures = r"dun x (\S+) m, y (\S+) m, yaw (\S+)°, ±[\d.]+ mm"
    x, y, yaw = map(float, bench.wait(lambda: re.search(figures, tab.text), stand).groups())
    assert (x, y, math.radians(yaw)) == pytest.approx(drive.poses[29], abs=0.02)
    widths = "[...document.images].map(image => image.naturalWidth)"
    bench.wait(lambda: drive.images[0].shape[1] in tab.page.evaluate(widths), stand)

    tab.page.get_by_text("Robot", exact=True).dispatch_event("click")
    tab.press("Save the map")
    bench.wait(lambda: str(saved) in tab.text)
    assert len(read_map(saved).atlas) > 1

    # The eye looks along +y, so a point further up the screen is straight ahead at 90 degrees.
    tab.press("Pick on the floor")
    canvas = tab.page.locator("canvas").first.bounding_box()
    for prompt, share in (("Click where the robot", 0.9), ("Click a point straight ahead", 0.7)):
        bench.wait(lambda text=prompt: text in tab.text)
        tab.page.mouse.click(canvas["width"] / 2, share * canvas["height"])
    bench.wait(lambda: "white arrow" in tab.text)
    picked = [float(tab.page.get_by_label(label).input_value()) for label in ("x (m)", "y (m)")]
    tab.press("Give this initial pose")
    (hint,) = bench.wait(lambda: hints)
    assert pose_of(hint) == pytest.approx((*picked, math.pi / 2), abs=0.02)
    assert (hint.header.frame_id, picked[1] < 0.0) == ("map", True)

    assert tab.page.title() != "ran"
    assert (tab.servers, tab.errors) == ({url.split("/")[2]}, [])
    tab.page.close()
    bench.wait(lambda: not bench.node.count_subscribers(f"{bench.namespace}/odometry/debug_image"))
    assert (view.stop(), view.log.count("\n")) == (0, 1)


def test_topics_are_read_best_effort_and_only_for_a_page(bench):
    kinds = {"naive/pose": PoseWithCovarianceStamped, "naive/path": Path}
    kinds |= {"monoslam/debug_image": Image, "odometry/ceiling": OccupancyGrid}
    publishers = [bench.advertise(kind, topic, latched=True) for topic, kind in kinds.items()]
    pose, path = PoseWithCovarianceStamped(), Path(poses=[PoseStamped() for _ in range(4)])
    pose.pose.pose.position.x, pose.pose.covariance[[0, 7]] = 3.0, (0.04, 0.01)
    for index, each in enumerate(path.poses):
        each.header.frame_id, each.pose.position.y = (
            "m" * 3 * index,
            [1.0, math.nan, 2.0, 4.0][index],
        )
    blue = np.full((2, 3, 3), (255, 0, 0), np.uint8)
    grid = write_grid(0, "map", np.array([[0, 100, -1]], np.int8), 0.5, (1.0, 2.0, 0.0))
    messages = [pose, path, write_image(0, "", blue), grid]

    def publish():
        for publisher, message in zip(publishers, messages, strict=True):
            publisher.publish(message)

    def readers():
        infos = map(bench.node.get_subscriptions_info_by_topic, (p.topic_name for p in publishers))
        return [[each.qos_profile.reliability for each in info] for info in infos]

    def is_whole(content):
        track = content.tracks.get("naive")
        parts = (content.camera, content.ceiling, track and track.pose)
        return all(part is not None for part in parts) and len(track.path)

    with watching.RunningNodes(bench.namespace, ceiling=True) as nodes:
        content = read_until(bench, nodes, is_whole, publish)
        assert readers() == [[ReliabilityPolicy.BEST_EFFORT]] * 3 + [[ReliabilityPolicy.RELIABLE]]
        track, ceiling = content.tracks["naive"], content.ceiling
        assert (track.pose, track.path[:, :, 1].tolist()) == ((3, 0, 0), [[1, 2], [2, 4]])
        assert track.ellipses.covariances.tolist() == [[[0.04, 0.0], [0.0, 0.01]]]
        assert content.camera[0, 0].tolist() == [0, 0, 255]
        assert (ceiling.image[ceiling.seen].tolist(), ceiling.extent) == (
            [255, 0],
            (1, 2.5, 2, 2.5),
        )

        pose.pose.covariance[0] = 9999.0
        read_until(bench, nodes, lambda seen: seen.tracks["naive"].ellipses is None, publish)
        pose.pose.pose.position.x = math.nan
        messages[2:] = Image(encoding="bgr8", width=5, height=5), OccupancyGrid()

        def all_refused(content):
            return sum(each.state == "unreadable" for each in content.reports) == 3

        assert read_until(bench, nodes, all_refused, publish).tracks["naive"].pose == (3, 0, 0)
        assert nodes.read(False).tracks == {}
        bench.wait(lambda: not any(readers()))


def test_it_says_what_is_missing_and_keeps_to_its_namespace(bench, monkeypatch):
    monkeypatch.setattr(watching, "DISCOVERY", 0.0)
    reports, ours = bench.advertise(DiagnosticArray, "/diagnostics"), bench.namespace[1:]

    def publish():
        reports.publish(report("robot_2", "robot_2/dun_node", state="lost"))
        reports.publish(report(ours, f"{ours}/battery", volts="12"))
        reports.publish(report(ours, f"{ours}/dun_node", "coasting", state="coasting", rate_hz="9"))

    with watching.RunningNodes(bench.namespace) as nodes:
        assert f"None reports in the namespace /{ours} " in nodes.read(True).reports[0].message
        assert "Not saved: no odometry_node" in nodes.save_map().result(0)
        assert "Not given: nobody reads" in nodes.give_pose((0.0, 0.0, 0.0))
        (heard,) = read_until(bench, nodes, lambda c: c.reports[0].name != "nodes", publish).reports
        assert heard == watching.Report("dun_node", "coasting", 0, "9 Hz")
        monkeypatch.setattr(watching, "_SILENT", 0.0)
        assert nodes.read(True).reports[0].state == "silent"
