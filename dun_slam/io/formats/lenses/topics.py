"""What a topic's name says of its images."""

import re

TRANSPORTS = (
    *("", "/compressed", "/compressedDepth", "/ffmpeg", "/foxglove", "/compressed_video"),
    *("/compressedvideo", "/h264", "/h265", "/theora", "/zstd"),
)
"""What image_transport's plugins and drivers add to a topic's name, the best to read first."""

_RECTIFIED = re.compile(r".*image_rect.*|(.*_)?rect(ified)?(_(image|color|mono|gray|raw))*")


def base_topic(name: str) -> str:
    """An image topic, less its transport."""
    above, _, last = name.rpartition("/")
    return above if above and f"/{last}" in TRANSPORTS else name


def same_images(first: str, second: str) -> bool:
    """Whether two topics differ in their transport at most."""
    return bool(first) and _parts(first) == _parts(second)


def is_rectified(topic: str) -> bool:
    """Whether it ends like `image_proc`'s `image_rect_color`, or like `rect/image`."""
    *namespaces, name = _parts(topic)
    parts = [name] if name == "image_raw" else [name, *namespaces[-1:]]
    return any(map(_RECTIFIED.fullmatch, parts))


def _parts(topic: str) -> list[str]:
    return base_topic(topic).strip("/").split("/")
