"""Compile the missing kernels in other processes, which leave them in the cache."""

import gc
import json
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import SimpleQueue

from dun_slam import jit
from dun_slam.pipeline.compiling.signatures import Signature, listed

MESSAGE = "Compiling the inner loops for this machine. Later starts load them from the cache."

_MOST_WORKERS = 4
_WORKER_BYTES = 1 << 30  # of the machine's memory for each, of which it takes about a quarter
_REPORTS = 10
_WORKER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


@contextmanager
def announce_compiling(say: Callable[[str], object]) -> Iterator[None]:
    """If the block uses a kernel that is not cached, compile all those of the modules in use.

    `say` is given the `MESSAGE` once, and then lines of progress. A warm start costs nothing.
    """
    modules_done: set[str] = set()

    def compile_missing() -> None:
        if not modules_done:
            say(MESSAGE)
        modules = sys.modules.keys() - modules_done
        modules_done.update(modules)
        missing = _missing([each for each in listed() if each.module in modules])
        for done in _compile(missing):
            if done * _REPORTS % len(missing) < _REPORTS:
                say(f"Compiled {done} of {len(missing)}.")

    with jit.before_compiling(compile_missing):
        yield


def _missing(signatures: Sequence[Signature]) -> list[Signature]:
    """Those that are not cached. The largest go first, so that the workers end together."""
    sized = []
    for signature in signatures:
        with suppress(AttributeError, ImportError):  # The list is out of date.
            kernel, arguments = signature.resolve()
            if not jit.is_cached(kernel, arguments):
                sized.append((jit.code_size(kernel), signature))
    return [signature for _, signature in sorted(sized, key=lambda pair: -pair[0])]


def _compile(signatures: Sequence[Signature]) -> Iterator[int]:
    """Counts them as they are done. What a worker fails at is left to the kernel's first call."""
    waiting, answers = deque(signatures), SimpleQueue[bool]()
    workers, done = min(_worker_count(), len(signatures)), 0
    for _ in range(workers):
        threading.Thread(target=_feed, args=(waiting, answers), daemon=True).start()
    try:
        while workers:
            if answers.get():
                done += 1
                yield done
            else:
                workers -= 1
    finally:
        waiting.clear()


def _feed(waiting: deque[Signature], answers: SimpleQueue[bool]) -> None:
    """Keep one worker busy. Answers True for each signature, and False at the end."""
    # Not `multiprocessing`, which would run the user's own script again.
    command, pipe = [sys.executable, "-c", _WORKER, *map(str, sys.path)], subprocess.PIPE
    try:
        with (
            suppress(OSError, IndexError),
            subprocess.Popen(command, 0, None, pipe, pipe, subprocess.DEVNULL) as worker,
        ):
            assert worker.stdin
            assert worker.stdout
            while worker.stdin.write(f"{json.dumps(waiting.popleft())}\n".encode()):
                if not worker.stdout.readline():
                    break
                answers.put(True)
    finally:
        answers.put(False)


def _worker_count() -> int:
    if not hasattr(os, "sched_getaffinity"):
        return min(os.cpu_count() or 1, _MOST_WORKERS)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(len(os.sched_getaffinity(0)), 1 + memory // _WORKER_BYTES, _MOST_WORKERS)


def serve() -> None:
    """A worker: compile the signature on each line of the input, and answer with a line."""
    gc.set_threshold(100_000)  # The compiler makes many objects, and keeps most.
    lines = SimpleQueue[str]()
    threading.Thread(target=_read_until_closed, args=(lines,), daemon=True).start()
    while True:
        line = lines.get()
        with suppress(Exception):  # The kernel's first call raises it again, where it is seen.
            kernel, arguments = Signature(*json.loads(line)).resolve()
            kernel.compile(arguments)
        print(flush=True)


def _read_until_closed(lines: SimpleQueue[str]) -> None:
    """A worker ends with its input, even within a kernel, and so never outlives its parent."""
    for line in sys.stdin:
        lines.put(line)
    os._exit(0)
