"""ROS 1 bags, in version 2.0 of their format."""

import struct
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from dun_slam.errors import InputError
from dun_slam.io.sources.bags.storage import ByteReader, Message, RecordFile, Topic, decompress
from dun_slam.records import NANOSECONDS

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"

_Header = dict[bytes, bytes]


class Ros1Bag(RecordFile):
    """A ROS 1 bag file."""

    def _read_index(self, file: BinaryIO) -> Counter[Topic]:
        header = _fields(ByteReader(file, len(MAGIC)).sized())
        if header.get(b"encryptor"):
            raise InputError(f"The bag {self.name} is encrypted. Run `rosbag decrypt` on it.")
        (start,) = struct.unpack("<Q", header[b"index_pos"])
        (chunks,) = struct.unpack("<I", header[b"chunk_count"])
        if not start:
            self.warn("it was never closed")
            return Counter()
        reader = ByteReader(file, start)
        counts: Counter[Topic] = Counter()
        while chunks:
            header, data = _fields(reader.sized()), reader.sized()
            if header[b"op"] == _CONNECTION:
                self._channels[header[b"conn"]] = _topic(header, data)
            elif header[b"op"] == _CHUNK_INFO:
                chunks -= 1
                for connection, count in struct.iter_unpack("<4sI", data):
                    counts[self._channels[connection]] += count
        return counts

    def _read_messages(self, file: BinaryIO, wanted: str | None) -> Iterator[Message]:
        reader = ByteReader(file, len(MAGIC))
        while reader.left:
            header = _fields(reader.sized())
            if header[b"op"] != _CHUNK:
                yield from self._record(reader, header, wanted)
                continue
            (compressed_size,), (size,) = reader.numbers("I"), struct.unpack("<I", header[b"size"])
            method = header[b"compression"].decode(errors="replace")
            if method == "none":
                continue  # Its records follow as they are, and are read like any others.
            # A chunk's sizes are 0 until the recorder has finished it.
            data = reader.take(min(compressed_size or reader.left, reader.left))
            with self._up_to_damage():
                inner = ByteReader(BytesIO(decompress(data, method, size)))
                if inner.left < size:
                    self.warn("it ends inside a chunk")
                while inner.left:
                    yield from self._record(inner, _fields(inner.sized()), wanted)

    def _record(self, reader: ByteReader, header: _Header, wanted: str | None) -> Iterator[Message]:
        (length,) = reader.numbers("I")
        if header[b"op"] == _MESSAGE:
            topic = self._channels[header[b"conn"]]
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            data = reader.take(length, topic.name == wanted)
            yield Message(topic, seconds * NANOSECONDS + nanoseconds, data)
        elif header[b"op"] == _CONNECTION:
            self._channels[header[b"conn"]] = _topic(header, reader.take(length))
        else:
            reader.take(length, keep=False)


def _topic(header: _Header, data: bytes) -> Topic:
    name, type = header[b"topic"], _fields(data)[b"type"]
    return Topic.of(name.decode(errors="replace"), type.decode(errors="replace"), "ros1")


def _fields(data: bytes) -> _Header:
    """A header: `name=value` fields, each after its length."""
    reader, fields = ByteReader(BytesIO(data)), {}
    while reader.left:
        name, _, value = reader.sized().partition(b"=")
        fields[name] = value
    return fields
