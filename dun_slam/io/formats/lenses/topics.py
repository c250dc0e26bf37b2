"""What a topic's name says of its images."""

import re

_TRANSPORT = re.compile(r"/(compressed|compressed_?video|ffmpeg|foxglove|h26[45]|theora|zstd)$")
_RECTIFIED = re.compile(r".*image_rect.*|(.*_)?rect(ified)?(_(image|color|mono|gray|raw))*")


def same_images(first: str, second: str) -> bool:
    """Whether two topics differ in their transport at most."""
    return bool(first) and _parts(first) == _parts(second)


def is_rectified(topic: str) -> bool:
    """As with `image_proc`'s `image_rect_color`, or `rect/image`. A namespace does not count."""
    *namespaces, name = _parts(topic)
    return any(map(_RECTIFIED.fullmatch, [name, *namespaces[-1:] * (name != "image_raw")]))


def _parts(topic: str) -> list[str]:
    return _TRANSPORT.sub("", topic).strip("/").split("/")
