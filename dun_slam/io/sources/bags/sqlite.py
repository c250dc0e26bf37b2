"""ROS 2 bags in sqlite3. The two tables that are read have not changed since Foxy."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from dun_slam.errors import InputError
from dun_slam.io.sources.bags.storage import Message, Storage, Topic

MAGIC = b"SQLite format 3\0"


class Sqlite(Storage):
    """A .db3 file. The user's own is never written to."""

    def topics(self) -> Counter[Topic]:
        topics = self._topics()
        counts = Counter(row[0] for row in self._rows("SELECT topic_id FROM messages"))
        totals: Counter[Topic] = Counter()
        for key, topic in topics.items():
            totals[topic] += counts[key]
        return totals

    def messages(self, topic: str) -> Iterator[Message]:
        # By id, not by time: the index of times is as likely to be cut off as any other page.
        query = "SELECT timestamp, data FROM messages WHERE topic_id = ? ORDER BY id"
        for key, found in self._topics().items():
            if found.name == topic:
                for time, data in self._rows(query, key):
                    if isinstance(time, int) and isinstance(data, bytes):
                        yield Message(found, time, data)
                    else:
                        self.warn("a row is not a message")

    def _topics(self) -> dict[object, Topic]:
        rows = self._rows("SELECT id, name, type, serialization_format FROM topics")
        return {key: Topic.of(*map(str, names)) for key, *names in rows}

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        """The rows that come before any damage."""
        # Opening for writing replays SQLite's log, which is only ever done to a temporary copy.
        is_users_file = str(self.path) == self.name
        address = self.path.absolute().as_uri() + ("?immutable=1" if is_users_file else "")
        try:
            with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
                database.text_factory = lambda text: text.decode(errors="replace")
                # Without this, SQLite refuses all of a file that is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
                yield from database.execute(query, values)
        except (sqlite3.Error, UnicodeDecodeError, MemoryError) as error:
            if "no such" in str(error):
                raise InputError(
                    f"{self.name} is an SQLite file, but not a bag, or too little of one is left "
                    f"({error}). Check that it is the right file."
                ) from error
            self.warn(error)
