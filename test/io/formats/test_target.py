import pytest

from dun_slam.errors import InputError
from dun_slam.io.formats.target import read_target

ROWS = [[10.5, 20, 0, 0, 0], [50, 20, 0.2, 0, 0], [50, 60, 0.2, 0.1, 0], [10, 60, 0, 0.1, 0]]
PLAIN = "".join(" ".join(map(str, row)) + "\n" for row in ROWS)
REORDERED = "X,Y,Z,u,v\n" + "".join(",".join(map(str, r[2:] + r[:2])) + "\n" for r in ROWS)
SPREADSHEET = "\ufeffu;v;X;Y;Z\r\n" + PLAIN.replace(" ", ";").replace(".", ",")


@pytest.mark.parametrize("text", [PLAIN, "# corners\n\n" + PLAIN, REORDERED, SPREADSHEET])
def test_reads_rows_as_users_save_them(tmp_path, text):
    (tmp_path / "target.txt").write_bytes(text.encode())
    assert read_target(tmp_path / "target.txt").tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.split("\n", 1)[1], "has 3 points. Give from 4 to 1000 rows of u v X Y Z"),
        (PLAIN + "1 2 0.2 0 0\n", "line 5: its X Y Z repeats line 2"),
        ("1 2 3 4\n" * 4, "has 4 values. Each row must be: u v X Y Z"),
        (PLAIN.replace("10.5", "nan"), "line 1: .*nan.* is not a usable number"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    (tmp_path / "target.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_target(tmp_path / "target.txt")
