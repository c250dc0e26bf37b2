"""`make bench` goes on past a benchmark that fails or hangs, and keeps what each printed."""

from benchmarks.all import run_all


def test_a_failure_keeps_its_rows_and_stops_nothing(tmp_path):
    scripts = {"first": "echo one; exit 3", "second": "sleep 600 & echo two"}
    commands = {name: ["sh", "-c", script] for name, script in scripts.items()}
    assert run_all(commands, out := tmp_path / "out" / "bench.md") == ["first"]
    assert "## first\none\n\nFAILED with status 3" in out.read_text()
    assert "## second\ntwo\n\nTook" in out.read_text()


def test_a_hang_is_ended(tmp_path):
    assert run_all({"hung": ["sleep", "600"]}, tmp_path / "bench.md", timeout=0.1) == ["hung"]
    assert "It hung" in (tmp_path / "bench.md").read_text()
