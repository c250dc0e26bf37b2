"""The times of a folder's images, from their names or from a list."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dun_slam.errors import InputError
from dun_slam.files.tables import format_stamp
from dun_slam.io.sources.folders.lists import listed_times
from dun_slam.io.sources.folders.names import named_times
from dun_slam.io.sources.opening import open_recording

SECOND = 10**9
STAMPS = [1_700_000_000 * SECOND + ms * 10**6 for ms in (825, 928, 1031, 1130)]
NAMINGS = {
    "milliseconds": lambda t: f"{t // 10**6}",
    "microseconds": lambda t: f"cam0_{t // 10**3}_left",
    "nanoseconds": lambda t: f"frame7-{t}",
    "sec.nsec": lambda t: f"{t // SECOND}.{t % SECOND}",
    "sec_nsec": lambda t: f"image_{t // SECOND}_{t % SECOND}",
    "sec-usec": lambda t: f"{t // SECOND}-{t % SECOND // 10**3}",
    "padded": lambda t: format_stamp(t).replace(".", "_"),
    "decimals": lambda t: format_stamp(t).rstrip("0").ljust(12, "0"),
}
NUMBERED = [f"{index:05d}.pgm" for index in range(4)]


def save(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    for level, name in enumerate(names):
        (folder / name).write_bytes(b"P5 1 1 255\n" + bytes([level]))


def read(path):
    return [(frame.stamp, frame.image[0, 0]) for frame in open_recording(path, rate=1.0)]


def timed(stamps):
    return [(stamp, level) for level, stamp in enumerate(stamps)]


@pytest.mark.parametrize("naming", NAMINGS)
def test_names_in_any_unit(tmp_path, naming):
    save(tmp_path, [f"{NAMINGS[naming](stamp)}.pgm" for stamp in STAMPS])
    assert read(tmp_path) == timed(STAMPS)


@given(st.sampled_from([*NAMINGS]), st.integers(0, 2**32), st.integers(1, 60), st.integers(30, 90))
def test_a_jittering_camera_with_pauses_keeps_its_times(naming, seed, rate, count):
    draw, grain = random.Random(seed), 10**6 if naming == "milliseconds" else 10**3
    stamps = [STAMPS[0] + draw.randrange(SECOND)]
    for _ in range(count):
        stamps.append(stamps[-1] + int(SECOND / rate * draw.choice((0.9, 1, 1, 1, 1.1, 2))))
    stamps = [stamp // grain * grain + 60 * SECOND * (i > 20) for i, stamp in enumerate(stamps)]
    names = [f"{NAMINGS[naming](stamp)}.png" for stamp in stamps]
    assert named_times(sorted(names)) == list(zip(stamps, names, strict=True))


@pytest.mark.parametrize(
    ("stem", "hint"),
    [
        ("{0:016d}", ""),
        ("1700000000_{0:06d}", ""),
        ("1700000000825_{0}", ""),
        ("2024010112000{0}", ""),
        ("{1}", "may be times in microseconds"),
        ("20240101120000{2:03d}", "may be times in milliseconds"),
    ],
)
def test_counters_dates_and_other_clocks_are_taken_at_the_rate(tmp_path, caplog, stem, hint):
    names = [stem.format(i, 5_000_000_000 + 33_333 * i, 33 * i + i % 2) for i in range(4)]
    save(tmp_path, [f"{name}.pgm" for name in names])
    assert read(tmp_path) == timed(range(0, 4 * SECOND, SECOND))
    assert hint in caplog.text if hint else not caplog.text


@pytest.mark.parametrize(
    ("images", "file", "heading", "row"),
    [
        (".", "times.txt", "", "{s}"),
        (".", "Timestamps.txt", "\ufefftime\r\n", "{ms}\r"),
        (".", "times.txt", "", "{i} {s}"),
        ("images", "times.txt", "", "{i:05d} {s} 9.5"),
        ("data", "data.csv", "#timestamp [ns],filename\n", "{ns},{i:05d}.png"),
        (".", "timestamps.csv", "Run 1\nfile;time\n", "C:\\run\\{i:05d}.PGM;{s}"),
        (".", "images.txt", "# id timestamp name\n", "{i} {s} img/{i:05d}.pgm"),
        ("mav0/cam0/data", "mav0/cam0/data.csv", "", "{ns},{i:05d}.pgm"),
        ("image_0", "times.txt", "", "{s}"),
        ("image_00/data", "image_00/timestamps.txt", "", "2023-11-14 22:13:{clock}"),
    ],
)
def test_a_list_of_times_from_the_root_or_from_the_images(tmp_path, images, file, heading, row):
    save(tmp_path / images, NUMBERED)
    save(tmp_path / "image_1", NUMBERED[::-1])
    clock = [format_stamp(stamp - STAMPS[0] + 20_825_000_000) for stamp in STAMPS]
    rows = [
        row.format(i=i, s=format_stamp(t), ms=t // 10**6, ns=t, clock=clock[i])
        for i, t in enumerate(STAMPS)
    ]
    (tmp_path / file).write_bytes((heading + "\n".join(rows) + "\n\n").encode())
    assert read(tmp_path) == read(tmp_path / images) == timed(STAMPS)


@pytest.mark.parametrize("unit", [1, 1e3, 1e6, 1e9])
def test_a_list_from_zero_in_any_unit(tmp_path, unit):
    save(tmp_path, NUMBERED)
    (tmp_path / "times.txt").write_text("".join(f"{0.1 * i * unit:e}\n" for i in range(4)))
    assert read(tmp_path) == timed(range(0, 4 * 10**8, 10**8))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n2\n3\n", "3 rows for 4 images"),
        ("1\n2\nx\n4\n", "line 3"),
        ("5\n5\n5\n5\n", "not those of a camera"),
        ("1 a.png\n2 b.png\n", "none of the images"),
    ],
)
def test_a_list_that_does_not_fit_is_refused_unless_the_names_serve(tmp_path, caplog, text, cause):
    for folder, names in (("numbered", NUMBERED), ("named", [f"{t}.pgm" for t in STAMPS])):
        save(tmp_path / folder, names)
        (tmp_path / folder / "times.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "numbered")
    assert read(tmp_path / "named") == timed(STAMPS)
    assert cause in caplog.text


def test_images_that_a_list_lacks_or_names_in_vain(tmp_path, caplog):
    save(tmp_path, NUMBERED)
    (tmp_path / "data.csv").write_text("1,00000.pgm\n2,gone.pgm\n3,00002.pgm\n")
    assert read(tmp_path) == [(SECOND, 0), (3 * SECOND, 2)]
    assert "Ignoring 2 images" in caplog.text
    assert "Skipped gone.pgm" in caplog.text


CELLS = st.sampled_from([*NUMBERED, "0", "1", "2.5", "1e400", "nan", "-3", "x", "1_0", "00001"])


@given(st.lists(st.lists(CELLS, max_size=4).map(" ".join), max_size=5))
def test_any_list_gives_rising_times_or_one_line(tmp_path_factory, rows):
    folder = tmp_path_factory.getbasetemp() / "lists"
    folder.mkdir(exist_ok=True)
    (folder / "times.txt").write_text("\n".join(rows))
    try:
        index, refusal = listed_times(folder, NUMBERED, is_needed=True), "times.txt"
    except InputError as error:
        index, refusal = [], str(error)
    assert index == sorted(index)
    assert "times.txt" in refusal
    assert "\n" not in refusal
