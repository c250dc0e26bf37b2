"""Damage to a file's bytes, drawn by hypothesis for the tests or by a seed for the fuzz run."""

import re
import struct

from hypothesis import strategies as st

TOKENS = [
    *(bytes([mark]) for mark in b"\0\n\t ,;|\"'#:-[]{}<>&*!?%.\xff"),
    *(b"nan", b"inf", b"1e999", b"1e300", b"-1", b"0", b"9" * 30, b"\xff" * 8, b"\0" * 8, b"~"),
    *(b"&a ", b"*a", b"!!set ", b"---\n", b"ros__parameters:", b"data:", "²٣".encode(), b'"\\0"'),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999), st.sampled_from(TOKENS) | st.binary(max_size=4), st.integers(-1, 9)
    ),
    min_size=1,
    max_size=4,
)
_NUMBER = re.compile(rb"-?[0-9]+(\.[0-9]*)?(e-?[0-9]+)?")
_ODD_NUMBERS = [
    *b"0 -0 -1 1 2 0.5 1e-9 1e-320 1e9 1e18 1e29 1e308 1e999999999 1e-999999999 nan -inf".split(),
    *b'[] {} "" null true 1_0 0x10'.split(),
    *(str(2**bits + more).encode() for bits in (15, 31, 32, 63, 64) for more in (-1, 0)),
    *(b"", b"9" * 5000),
]
_ODD_WORDS = [
    *(struct.pack("<I", each) for each in (0, 1, 7, 2**16, 2**28, 2**31 - 1, 2**31, 2**32 - 1)),
    *(struct.pack("<q", each) for each in (-1, 2**31, 2**40, 2**63 - 1, -(2**63))),
    *(struct.pack("<d", float(each)) for each in ("nan", "inf", "1e300", "-1e18", "1e-320", "0")),
]


def edited(data, edits):
    """Each edit puts a token in place of some bytes; of as many as its own if it says -1."""
    for place, token, removed in edits:
        at = place * len(data) // 10_000
        data = data[:at] + token + data[at + (len(token) if removed < 0 else removed) :]
    return data


def damaged(seed, random):
    """A seed with one to four faults in one file, which is more often a list than an image.

    Those of a binary file seldom move its bytes, so that more of it is parsed.
    """
    weights = [1 if b"\0" in data else 5 for data in seed.files.values()]
    ((name, data),) = random.choices([*seed.files.items()], weights)
    faults = [_word] * 4 + [_bit] * 3 + [_number] if b"\0" in data else [_number] * 4 + [_line] * 2
    for _ in range(random.choice((1, 1, 1, 2, 2, 4))):
        data = random.choice([*faults, _token, _span])(data, random)
    return seed._replace(files=seed.files | {name: data})


def _place(data, random):
    """Headers and indexes lie at the ends."""
    near = random.randint(0, min(len(data), 600))
    return random.choice((near, len(data) - near, *[random.randint(0, len(data))] * 2))


def _token(data, random):
    return edited(data, [(random.randrange(10_000), random.choice(TOKENS), random.randint(-1, 9))])


def _number(data, random):
    if not (numbers := [*_NUMBER.finditer(data)]):
        return data
    start, end = random.choice(numbers).span()
    return data[:start] + random.choice(_ODD_NUMBERS) + data[end:]


def _line(data, random):
    """A line is dropped, moved or repeated."""
    lines = data.split(b"\n")
    line = lines.pop(random.randrange(len(lines)))
    for _ in range(random.choice((0, 1, 2))):
        lines.insert(random.randint(0, len(lines)), line)
    return b"\n".join(lines)


def _word(data, random):
    at, word = _place(data, random), random.choice(_ODD_WORDS)
    at -= at % random.choice((1, 4))
    return data[:at] + word[:: random.choice((1, 1, 1, -1))] + data[at + len(word) :]


def _bit(data, random):
    at, bit = _place(data, random), 1 << random.randrange(8)
    return data[:at] + bytes(byte ^ bit for byte in data[at : at + 1]) + data[at + 1 :]


def _span(data, random):
    """The end is lost, or some bytes are zeroed, dropped or repeated."""
    start = _place(data, random)
    end = start + random.choice((1, 8, 64, 4096))
    span = data[start:end]
    rests = (bytes(len(span)) + data[end:], data[end:], span[:64] * 200 + data[start:])
    return data[:start] + random.choice((b"", *rests))
