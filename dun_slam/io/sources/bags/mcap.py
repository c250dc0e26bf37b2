"""MCAP files, with ROS 2 or ROS 1 messages: https://mcap.dev/spec."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from dun_slam.io.sources.bags import storage
from dun_slam.io.sources.bags.storage import ByteReader, CorruptBag, Message, RecordFile, Topic

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0B
_FOOTER_BYTES = 29
_MESSAGE_HEADER_BYTES = 22


class Mcap(RecordFile):
    """An MCAP file."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path, name)
        self._schemas = {0: ""}

    def _read_index(self, file: BinaryIO) -> Counter[Topic]:
        footer = ByteReader(file, file.seek(-_FOOTER_BYTES - len(MAGIC), 2))
        opcode, _length, summary_start, _offsets_start, _checksum = footer.numbers("BQQQI")
        if opcode != _FOOTER or footer.take(len(MAGIC)) != MAGIC or not summary_start:
            return Counter()
        reader = ByteReader(file, summary_start)
        by_channel: dict[int, int] = {}
        for opcode, length in _record_headers(reader):
            if opcode == _STATISTICS:
                record = ByteReader(BytesIO(reader.take(length)))
                record.numbers("QHIIIIQQ")  # the totals, and the first and last times
                by_channel = dict(struct.iter_unpack("<HQ", record.sized()))
            else:
                self._read_definition(reader, opcode, length)
        counts: Counter[Topic] = Counter()
        for channel, count in by_channel.items():
            counts[self._channels[channel]] += count
        return counts

    def _read_messages(self, file: BinaryIO, wanted: str | None) -> Iterator[Message]:
        reader = ByteReader(file, len(MAGIC))
        for opcode, length in _record_headers(reader):
            if opcode == _CHUNK:
                yield from self._chunk(reader, length, wanted)
            else:
                yield from self._record(reader, wanted, opcode, length)

    def _chunk(self, reader: ByteReader, length: int, wanted: str | None) -> Iterator[Message]:
        left_after = reader.left - length
        _first_time, _last_time, size, checksum = reader.numbers("QQQI")
        method = reader.text()
        (compressed_size,) = reader.numbers("Q")
        if not method:
            return  # Its records follow as they are, and are read like any others.
        is_cut_short = compressed_size > reader.left
        data = reader.take(min(compressed_size, reader.left))
        with self._up_to_damage():
            data = storage.decompress(data, method, size)
            if checksum and not is_cut_short and zlib.crc32(data) != checksum:
                raise CorruptBag("a chunk fails its checksum")
            inner = ByteReader(BytesIO(data))
            while inner.left:
                yield from self._record(inner, wanted, *inner.numbers("BQ"))
        reader.take(reader.left - left_after, keep=False)

    def _record(
        self, reader: ByteReader, wanted: str | None, opcode: int, length: int
    ) -> Iterator[Message]:
        if opcode != _MESSAGE:
            self._read_definition(reader, opcode, length)
            return
        channel, _sequence, log_time, _publish_time = reader.numbers("HIQQ")
        topic = self._channels[channel]
        data = reader.take(length - _MESSAGE_HEADER_BYTES, topic.name == wanted)
        yield Message(topic, log_time, data)

    def _read_definition(self, reader: ByteReader, opcode: int, length: int) -> None:
        """Read a schema or a channel record, and skip any other."""
        if opcode == 0:
            raise CorruptBag("a record is blank")
        record = ByteReader(BytesIO(reader.take(length, opcode in (_SCHEMA, _CHANNEL))))
        if opcode == _SCHEMA:
            (schema,) = record.numbers("H")
            self._schemas[schema] = record.text()
        elif opcode == _CHANNEL:
            key, schema = record.numbers("HH")
            self._channels[key] = Topic.of(record.text(), self._schemas[schema], record.text())


def _record_headers(reader: ByteReader) -> Iterator[tuple[int, int]]:
    """The opcode and the length of each record up to the footer. The caller reads its content."""
    while True:
        opcode, length = reader.numbers("BQ")
        if opcode == _FOOTER:
            return
        yield opcode, length
