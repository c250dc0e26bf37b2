"""Times in the names of images. No name states its unit, so the whole series has to tell it."""

import logging
import re
from decimal import Decimal
from itertools import pairwise
from statistics import fmean, median, pstdev

from dun_slam.files.tables import parse_stamp
from dun_slam.records import NANOSECONDS

log = logging.getLogger(__name__)

_UNITS = {"seconds": NANOSECONDS, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}
_UNIX = range(1_100_000_000 * NANOSECONDS, 2_500_000_000 * NANOSECONDS)  # 2004 to 2049
_SHORTEST = NANOSECONDS // 5000  # between frames. Anything faster is a counter or a date.
_LONGEST = 20 * NANOSECONDS  # between frames, where the unit has to be guessed

# After a prefix, seconds need 9 digits as Unix time has, so that `cam0.0001` is not a time.
_TWO_PARTS = re.compile(
    r"(\d+)([._-])(\d+)|(?:.*\D)?(\d{9,10})([._-])(\d+)\D*|\D*(\d+)(_)(\d{6,9})\D*", re.ASCII
)
_WHOLE = re.compile(r"(?:.*\D)?(\d{10,})(?:\D.*)?", re.ASCII)


def named_times(names: list[str]) -> list[tuple[int, str]]:
    """Those images whose names are times, in time order; empty unless that is most of them."""
    for pattern, read in ((_TWO_PARTS, _read_two_parts), (_WHOLE, _read_whole)):
        found = {name: pattern.fullmatch(name.rpartition(".")[0]) for name in names}
        parts = {name: [*filter(None, match.groups())] for name, match in found.items() if match}
        if 2 * len(parts) > len(names) and (stamps := read([*parts.values()])):
            return sorted(zip(stamps, parts, strict=True))
    return []


def in_their_unit(texts: list[str]) -> list[int] | None:
    """Numbers that are known to be times, as nanoseconds; None if no unit makes sense of them."""
    values = [Decimal(text) for text in texts]
    readings = [[round(value * unit) for value in values] for unit in _UNITS.values()]
    usable = [stamps for stamps in readings if _is_series(stamps)]
    dated = [stamps for stamps in usable if stamps[0] in _UNIX]
    return next(iter(dated or [s for s in usable if _interval(s) <= _LONGEST] or usable), None)


def warn_of_likely_unit(names: list[str], rate: float) -> None:
    """For images that are taken at `rate`, although their numbers look like some clock's."""
    numbers = [re.findall(r"[0-9]+", name.rpartition(".")[0]) for name in names]
    values = [int(max(found, key=len)[-30:]) for found in numbers if found]
    steps = {b - a for a, b in pairwise(sorted(set(values)))}
    if len(values) > 2 and steps and min(steps) >= 10 and (len(steps) > 1 or min(steps) > 1000):
        step = median(steps)
        unit = next((name for name, size in _UNITS.items() if step * size <= NANOSECONDS), "")
        log.warning(
            "Names such as %s may be times%s, but the images are taken at %g Hz. Give --rate, or "
            "their times in a times.txt beside them.",
            *(names[-1], unit and f" in {unit}", rate),
        )


def _read_whole(parts: list[list[str]]) -> list[int] | None:
    """Unix time in any unit, or else nanoseconds if there are 16 digits."""
    digits = [text[-30:] for (text,) in parts]
    for size in _UNITS.values():
        stamps = [int(text) * size for text in digits]
        is_stated = size == 1 and median(map(len, digits)) >= 16
        if (is_stated or sorted(stamps)[len(stamps) // 2] in _UNIX) and _is_series(stamps):
            return stamps
    return None


def _read_two_parts(parts: list[list[str]]) -> list[int] | None:
    """Seconds and their decimals, or seconds and a count of smaller units that is not padded."""
    seconds, marks, rests = zip(*parts, strict=True)
    readings = []
    decimals = [parse_stamp(f"{whole}.{rest}") for whole, rest in zip(seconds, rests, strict=True)]
    longest, is_unix = max(map(len, rests)), int(seconds[0][-30:]) * NANOSECONDS in _UNIX
    if marks[0] == "." and None not in decimals:
        readings.append([stamp or 0 for stamp in decimals])
    is_padded = any(rest.startswith("0") and rest != "0" for rest in rests)
    may_count = longest in (8, 9) or (is_unix and longest in (3, 6))
    if may_count and not (is_padded and readings):
        unit = NANOSECONDS // 10 ** (9 if longest == 8 else longest)
        counted = [
            int(whole[-30:]) * NANOSECONDS + int(rest) * unit
            for whole, rest in zip(seconds, rests, strict=True)
        ]
        # Whoever shortens decimals takes off the zeros at their end.
        ends_in_zero = any(rest.endswith("0") and rest != "0" for rest in rests)
        readings.insert(0 if ends_in_zero and len(set(map(len, rests))) > 1 else 1, counted)
    return min(filter(_is_series, readings), key=_unevenness, default=None)


def _steps(stamps: list[int]) -> list[int]:
    return [later - earlier for earlier, later in pairwise(sorted(set(stamps)))]


def _interval(stamps: list[int]) -> float:
    return median(_steps(stamps) or [_SHORTEST])


def _is_series(stamps: list[int]) -> bool:
    """Whether a camera could have these stamps."""
    is_varied = 2 * len(set(stamps)) >= len(stamps)
    return is_varied and max(map(abs, stamps)) < 2**62 and _interval(stamps) >= _SHORTEST


def _unevenness(stamps: list[int]) -> float:
    """Of the frames' intervals. A pause counts for no more than a few missing frames."""
    limit = 5 * _interval(stamps)
    steps = [min(step, limit) for step in _steps(stamps)] or [1]
    return round(pstdev(steps) / fmean(steps), 3)
