"""Reading and writing 2D pose graphs."""

import json
import os

import numpy as np
import pytest

from benchmarks.estimating import run
from benchmarks.graphs import chi2
from dun_slam.errors import InputError
from dun_slam.evaluation.outputs import write_outputs
from dun_slam.evaluation.results import Event
from dun_slam.io.formats.g2o import GraphFile, format_g2o, is_pose_graph, read_g2o
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.records import NANOSECONDS
from dun_slam.sim.graphs import drive

EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1"
SQUARE = [(0, 0, 0), (1, 0, 1.5708), (1, 1, 3.1416), (0, 1, -1.5708)]
SYMBOL = ord("x") << 56


def square(ids):
    pairs = zip(ids, [*ids[1:], ids[0]], strict=True)
    return "".join(f"EDGE_SE2 {a} {b} 1 0 1.5708 100 0 0 100 0 100\n" for a, b in pairs)


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "graph.g2o").write_bytes(text.encode())
        return read_g2o(tmp_path / "graph.g2o").steps

    return read_text


def test_vertices_come_in_order_with_the_inverse_of_their_information(read):
    steps = read(
        "\ufeff# Lab\r\nFIX 3\r\nEDGE_SE2 5 9 1 2 0.5 9 1 2 8 3 7\r\n"
        "EDGE_SE2\t3 5 1 0 0 1 0 0 1 0 1"
    )
    assert [step.stamp / NANOSECONDS for step in steps] == [3, 5, 9]
    (change,) = steps[2].changes
    assert (change.base, change.base_T_frame) == (5 * NANOSECONDS, (1.0, 2.0, 0.5))
    np.testing.assert_allclose(np.linalg.inv(change.covariance), [[9, 1, 2], [1, 8, 3], [2, 3, 7]])


@pytest.mark.parametrize("tags", [("VERTEX2", "EDGE2"), ("vertex", "edge")])
def test_toro_has_its_own_order_of_information(read, caplog, tags):
    text = "{0} 5 0 0 0\n{0} 9 0 0 0\n{1} 5 9 1 2 0.5 9 1 8 7 2 3\n".format(*tags)
    (change,) = read(text)[1].changes
    np.testing.assert_allclose(np.linalg.inv(change.covariance), [[9, 1, 2], [1, 8, 3], [2, 3, 7]])
    assert not caplog.records
    assert len(read(f"Edge list of the lab\nVertex poses first\n{text}")) == 2


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (EDGE.encode(), True),
        (f"Labor Süd\r\n\r\n{EDGE}".lower().replace(" ", ";").encode("utf-16"), True),
        (("\ufeff" + "VERTEX2 0 0 0 0 # " + "é" * 40_000).encode(), True),
        (f"{EDGE},\n".encode(), True),
        (b"VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\n", True),
        (b"Edge of the world\n0 1 2 3\n", False),
        (b"\x89MCAP\0\n" + EDGE.encode(), False),
    ],
    ids=["g2o", "respelled", "long", "one cell", "3D", "a title", "a bag"],
)
def test_a_graph_is_told_by_its_content(tmp_path, content, expected):
    (tmp_path / "input.dat").write_bytes(content)
    assert is_pose_graph(tmp_path / "input.dat") is expected


def test_a_pipe_is_left_unread(tmp_path):
    reading, writing = os.pipe()
    os.write(writing, EDGE.encode())
    os.close(writing)
    (tmp_path / "piped.g2o").symlink_to(f"/dev/fd/{reading}")
    assert is_pose_graph(tmp_path / "piped.g2o")
    assert len(read_g2o(tmp_path / "piped.g2o").steps) == 2
    os.close(reading)


@pytest.mark.parametrize("first", [7, 2**64 - 6])
def test_every_output_and_the_truth_name_vertices_by_their_ids(tmp_path, first):
    ids = [first, first + 1, first + 3, first + 5]
    (tmp_path / "graph.txt").write_text(square(ids))
    rows = [f"{i} {x} {y} {yaw}\n" for i, (x, y, yaw) in zip(ids, SQUARE, strict=True)]
    (tmp_path / "truth").write_text(f"{first + 2} 9 9 0\n" + "".join(rows[:0:-1]))
    result = run_offline(tmp_path / "graph.txt", {"truth": str(tmp_path / "truth")})
    result.events.append(Event(result.graph.steps[2].stamp, "closure", "Here."))
    write_outputs(result, out := tmp_path / "out")

    error = json.loads((out / "summary.json").read_text())["estimators"]["dun"]["error"]
    assert (error["frames"], error["max_m"] < 1e-3) == (3, True)
    stamps = [f"{vertex}.000000000" for vertex in ids]
    assert [row.split()[0] for row in (out / "dun.tum").read_text().splitlines()] == stamps
    assert [row.split(",")[0] for row in (out / "dun.csv").read_text().splitlines()[1:]] == stamps
    assert f">{ids[2]}<" in (out / "report.html").read_text()
    again = read_g2o(out / "dun.g2o")
    assert list(again.ids.values()) == ids
    assert again.read_poses(out / "dun.tum", "truth").stamps.tolist() == list(again.ids)


@pytest.mark.parametrize("first", [0, SYMBOL])
def test_a_truth_without_ids_is_in_the_order_of_the_vertices(tmp_path, first):
    (tmp_path / "graph").write_text(square(range(first, first + 4)))
    (tmp_path / "truth").write_text("".join("{} {} {}\n".format(*pose) for pose in SQUARE))
    graph = read_g2o(tmp_path / "graph")
    truth = graph.read_poses(tmp_path / "truth", "truth")
    assert [graph.ids[stamp] - first for stamp in truth.stamps.tolist()] == [0, 1, 2, 3]


def test_a_truth_with_other_ids_is_refused(tmp_path):
    (tmp_path / "graph").write_text(square(range(SYMBOL, SYMBOL + 4)))
    (tmp_path / "truth").write_text("0 0 0 0\n1 1 0 0\n")
    with pytest.raises(InputError, match=f"no vertex of the graph, whose ids start at {SYMBOL}"):
        read_g2o(tmp_path / "graph").read_poses(tmp_path / "truth", "truth")


def test_an_edge_costs_the_same_in_either_direction(read):
    backward = read("EDGE_SE2 1 0 1 2 0.5 9 1 2 8 3 7")
    forward = read("EDGE_SE2 0 1 1 2 0.5 9 1 2 8 3 7")
    trajectory = run("naive", read("EDGE_SE2 0 1 0.3 -1 0.2 1 0 0 1 0 1"))[1]
    swapped = type(trajectory)(trajectory.stamps, trajectory.poses[::-1])
    assert chi2(trajectory, backward) == pytest.approx(chi2(swapped, forward))


def test_what_is_left_out_is_named(read, caplog):
    assert len(read(f"VERTEX_SE2 7 0 0 0\nVERTEX_XY 8 0 0\n{EDGE}")) == 2
    assert "1 other lines, left out: 'VERTEX_XY'" in caplog.text
    assert "1 vertices with no edge" in caplog.text


def test_a_written_graph_reads_back(tmp_path):
    graph, path = drive("loop", 1.1), tmp_path / "out.g2o"
    ids = {step.stamp: step.stamp // NANOSECONDS for step in graph.steps}
    path.write_text(format_g2o(graph.truth, GraphFile(graph.steps, ids)))
    assert chi2(graph.truth, read_g2o(path).steps) == pytest.approx(chi2(graph.truth, graph.steps))
    vertices = [line.split()[2:] for line in path.read_text().splitlines() if "VERTEX" in line]
    np.testing.assert_allclose(np.array(vertices, float), graph.poses, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no EDGE_SE2 lines"),
        ("EDGE_SE3:QUAT 0 1", "start with 'EDGE_SE3:QUAT'. Give a 2D"),
        (f"{EDGE}\nEDGE_SE2 1 2 1 0\n", "line 2: EDGE_SE2 has 4 values, but it takes 11"),
        ("EDGE_SE2 0 1 nan 0 0 1 0 0 1 0 1", "'nan' is not a usable number"),
        ("EDGE_SE2 0 1.5 1 0 0 1 0 0 1 0 1", "'1.5' is not a vertex id"),
        (f"EDGE_SE2 0e{2**63} 1 1 0 0 1 0 0 1 0 1", "is not a usable number"),
        ("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "joins vertex 1 to itself"),
        ("EDGE_SE2 0 1 1 0 0 1 0 1 1 0 0", "not positive definite.* change the tag to EDGE2"),
        ("EDGE2 0 1 1 0 0 1 0 0 1 0 1", "as xx xy yy yawyaw xyaw yyaw, or change the tag to EDGE_"),
        ("EDGE2 0 1 1 0 0 1 2 1 1 0 0", r"as xx xy yy yawyaw xyaw yyaw\.$"),
        (f"EDGE_SE2 0 {2**64} 1 0 0 1 0 0 1 0 1", "is not a vertex id"),
        ("EDGE_SE2 0 8.64691E+18 1 0 0 1 0 0 1 0 1", "has been rounded"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
