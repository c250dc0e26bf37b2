import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.tables import format_stamp, parse_stamp, parse_table, read_table

SPELLINGS = {
    "spaces": b"0.5 1 -2\n1.5   3 4e-1\n",
    "tabs": b"0.5\t1\t-2\n1.5\t3\t0.4",
    "commas and a header": b"t,x,y\n0.5,1,-2\n1.5, 3, 0.4,\n",
    "windows": b"\xef\xbb\xbf0.5 1 -2\r\n1.5 3 0.4\r\n",
    "old mac": b"0.5 1 -2\r1.5 3 0.4\r",
    "utf-16": "0.5\t1\t-2\r\n1.5\t3\t0.4\r\n".encode("utf-16"),
    "comments": b"# caf\xe9\n% two\n0.5 1 -2 # first\n\n// three\n1.5 3 0.4\n",
    "decimal commas": b"Zeit;x;y\n0,5;1;-2\n;;\n1,5;3;0,4\n",
    "decimal commas and tabs": b"0,5\t1\t-2\n1,5\t3\t0,4\n",
    "quoted": b'"0,5","1","-2"\n"1.5","3","0.4"\n',
    "quoted with padding": b'" 0.5 "\t"  1"\t" -2"\n" 1.5 "\t"  3"\t"0.4"\n',
    "a code fence": b"```text\n0.5 1 -2\n1.5 3 0.4\n```\n",
    "a title": b"Run 3, 2024\n\ntime [s]\tx [m]\ty [m]\n0.5\t1\t-2\n1.5\t3\t0.4\n",
    "columns moved": b"y,note,t,x\n-2,ok,0.5,1\n0.4,ok,1.5,3\n",
    "an index column": b",t,x,y\n0,0.5,1,-2\n1,1.5,3,0.4\n",
    "the header again": b"t x y\n0.5 1 -2\nt x y\n1.5 3 0.4\n",
    "typeset": "0.5\u00a01 \u22122\n1.5 3 0.4\n".encode(),
    "a semicolon in a name": b"name,t,x,y\ndoor; left,0.5,1,-2\npost|2,1.5,3,0.4\n",
    "a semicolon in a note": b't,x,y,note\n0.5,1,-2,"wet; dark"\n1.5,3,0.4,a;b\n',
    "a comma in a note": b"t;x;y;note, if any\n0,5;1;-2;wet, dark\n1,5;3;0,4;\n",
    "numbers in a note": b"t;x;y;note\n0,5;1;-2;dry\n1,5;3;0,4;doors 1, 2, 3, 4, 5\n",
    "a total": b"name,t,x,y\ntotal station,0.5,1,-2\nsump,1.5,3,0.4\nTotal,2,4,-1.6\n",
    "a mean, named last": b"t;x;y;name\n0,5;1;-2;a\n1,5;3;0,4;b\n1;2;-0,8;Mean:\n",
    "cut short": b"0.5 1 -2\n1.5 3 0.4\n2.5 7",
}


def read(tmp_path, content):
    (tmp_path / "rows.txt").write_bytes(content)
    return read_table(tmp_path / "rows.txt", "log", "t x y")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_rows(tmp_path, spelling):
    table = read(tmp_path, SPELLINGS[spelling])
    assert np.array_equal(table.values, [[0.5, 1, -2], [1.5, 3, 0.4]])
    assert table.stamps().tolist() == [500_000_000, 1_500_000_000]


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ",", ", ", ";", " | "]),
    st.sampled_from(["{}", '"{}"']),
    st.sampled_from(".,"),
    st.sampled_from(["", "Run 3, 2024", "# 1 2 3", "T{0}X{0}Y"]),
)
def test_any_rows_survive_any_mixture_of_spellings(rows, separator, cell, point, title):
    cell = '"{}"' if point in separator else cell
    lines = [separator.join(cell.format(x).replace(".", point) for x in row) for row in rows]
    table = parse_table([title.format(separator), "", *lines, ""], "The log", "t x y")
    assert table.values.tolist() == [list(row) for row in rows]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0 1 2\n1 oops 2\n", "line 2: 'oops' is not a usable number"),
        (b"0 oops 2\n1 1 2\n", "line 1: 'oops'"),
        (b"0 1 2\n1 nan 2\n", "line 2: 'nan'"),
        (b"0,1,2\n1,,2\n", "line 2: ''"),
        (b"0 1 2\n1 2\n2 3 4\n", "line 2, has 2 values where line 1 has 3"),
        (b"t,x,y,z\n0,1,2,3\n,1,2,3\n", "line 3, has 3 values"),
        (b"0 1 2 3\n", "line 1, has 4 values. Each row must be: t x y."),
        (b"0.5,1.5;2.5\n1,2,3\n", r"line 1, has 2 values.* That line is '0.5,1.5;2.5'"),
        (b"0.5;1.5,2.5\n1,2,3\n", "line 1, has 2 values"),
        (b"0.5,1.5;x,2.5;y\n1,2,3\n", "line 1"),
        (b"just words\n", "has no rows of numbers"),
        (b"\x89PNG\0\0\1", "is not a text file"),
    ],
)
def test_refusals_name_the_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match=r"The log .*absent does not exist"):
        read_table(tmp_path / "absent", "log", "t x y")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path, "log", "t x y")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 256 MiB"):
        read_table(tmp_path / "huge", "log", "t x y")


@pytest.mark.parametrize("stamp", [0, 1, -1_500_000_000, 1_403_636_579_763_555_584])
def test_stamps_survive_text_exactly(stamp):
    assert parse_stamp(format_stamp(stamp)) == stamp


def test_sixteen_digits_are_nanoseconds():
    assert parse_stamp("1403636579763555584") == 1_403_636_579_763_555_584
    assert parse_stamp("0000000033333333") == 33_333_333
    assert parse_stamp("1403636579763") is None
