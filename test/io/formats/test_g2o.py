"""Reading and writing 2D pose graphs."""

import numpy as np
import pytest

from benchmarks.estimating import run
from benchmarks.graphs import chi2
from dun_slam.errors import InputError
from dun_slam.io.formats.g2o import format_g2o, read_g2o
from dun_slam.records import NANOSECONDS
from dun_slam.sim.graphs import drive

EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1"


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "graph.g2o").write_bytes(text.encode())
        return read_g2o(tmp_path / "graph.g2o")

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
    path.write_text(format_g2o(graph.truth, graph.steps))
    assert chi2(graph.truth, read_g2o(path)) == pytest.approx(chi2(graph.truth, graph.steps))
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
        ("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "joins vertex 1 to itself"),
        ("EDGE_SE2 0 1 1 0 0 1 0 1 1 0 0", "not positive definite"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
