import errno

import pytest

from dun_slam.errors import InputError
from dun_slam.files.atomic import check_writable, staged, write_file


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_a_file_is_replaced_through_a_link_and_keeps_its_mode(tmp_path):
    write_file(tmp_path / "new" / "a", "old")
    (tmp_path / "new" / "a").chmod(0o640)
    (tmp_path / "link").symlink_to(tmp_path / "new" / "a")
    write_file(tmp_path / "link", "fresh")
    assert contents(tmp_path / "new") == {"a": "fresh"}
    assert (tmp_path / "new" / "a").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_half_way_leaves_the_earlier_files(tmp_path, fault, raised):
    def write_half():
        with staged(tmp_path) as stage:
            (stage / "a").write_text("new")
            raise fault

    write_file(tmp_path / "a", "old")
    with pytest.raises(raised):
        write_half()
    assert contents(tmp_path) == {"a": "old"}


def test_unwritable_places_are_refused(tmp_path):
    write_file(tmp_path / "file", "")
    with pytest.raises(InputError, match="cannot be written: a file is in the way"):
        check_writable(tmp_path / "file" / "out")
    (tmp_path / "summary.json").mkdir()
    with pytest.raises(InputError, match=r"summary\.json is there already"):
        check_writable(tmp_path, ["summary.json"])
