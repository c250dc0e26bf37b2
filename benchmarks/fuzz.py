"""Damaged inputs for every reader: each must give a result or one clear line.

python -m benchmarks.fuzz [READER ...] [--seconds 20] [--seed 0] [--more FOLDER] [--out out/fuzz]

A reader gets `--seconds` of CPU in a process of its own, with its memory and each input's time
capped. A traceback, a Python warning, a crash or a hang is a failure, and its input is kept in
`--out`. The inputs follow from `--seed`. `--more` adds a folder's files and folders as seeds, each
for the readers that read it. Linux only.
"""

import argparse
import logging
import multiprocessing
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from random import Random

from dun_slam.pipeline.defaults import set_library_defaults

set_library_defaults()
sys.path.append(str(Path(__file__).parents[1] / "test"))

from support.damage import damaged  # noqa: E402
from support.readers import FILES, READERS, refusal  # noqa: E402
from support.seeds import Seed  # noqa: E402

from benchmarks.estimating import ROOT, print_head, print_row  # noqa: E402

MEMORY = 2 << 30  # bytes of address space, above that of the libraries
CPU_SECONDS, WALL_SECONDS = 10, 120  # for one input
LARGEST_SEED = 1 << 20
ENDINGS = {-signal.SIGPROF: "a hang", -signal.SIGALRM: "a hang"}


def seeds_in(path, read, own, scratch):
    """Whatever a reader reads in a folder, if it is a file or a folder as its `own` seeds are."""
    shapes = {seed.entry in seed.files for seed in own}
    for entry in sorted(path.iterdir()):
        size = sum(file.stat().st_size for file in (entry, *entry.rglob("*")))
        fits = size < LARGEST_SEED and entry.is_file() in shapes
        if fits and not refusal(read, seed := Seed.at(entry), scratch):
            yield seed
        elif entry.is_dir():
            yield from seeds_in(entry, read, own, scratch)


def work(name, options, scratch, done, results):
    """Read inputs from number `done.value` on. Each is in `scratch` while it is read."""
    logging.disable()
    read, seeds = READERS[name].read, READERS[name].seeds()
    for seed in seeds:  # This also compiles what is needed, before the clock runs.
        if message := refusal(read, seed, scratch):
            sys.exit(f"A seed of {name} is refused: {message}")
    if options.more and name in FILES:
        seeds = [*seeds, *seeds_in(options.more, read, seeds, scratch)]
    results.send(("seeds", len(seeds)))
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    resource.setrlimit(resource.RLIMIT_AS, (mapped + MEMORY,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # libpng and libjpeg print their own complaints.
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", ResourceWarning)

    end = time.process_time() + options.seconds
    while time.process_time() < end:
        random = Random(f"{options.seed} {name} {done.value}")
        seed = damaged(random.choice(seeds), random)
        # By default these signals end the process, even inside a library's loop.
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        signal.alarm(WALL_SECONDS)
        try:
            results.send(("refused" if refusal(read, seed, scratch) else "read", 1))
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"
            results.send(("failed", (cause, traceback.format_exc(), seed)))
        done.value += 1


def fuzz(name, options, scratch):
    """One reader's counts, and for each cause of failure the folder of its first input."""
    context = multiprocessing.get_context("fork")
    counts, causes, done = Counter(), {}, context.RawValue("q", 0)

    def keep(cause, details, seed):
        counts["failed"] += 1
        if cause not in causes:
            causes[cause] = folder = options.out / f"{name}-{options.seed}-{len(causes)}"
            shutil.rmtree(folder, ignore_errors=True)
            seed.write(folder / "input")
            (folder / "cause.txt").write_text(details, errors="backslashreplace")

    for _ in range(3):  # After a crash or a hang, a new process goes on with the next input.
        results, sender = context.Pipe(duplex=False)
        worker = context.Process(target=work, args=(name, options, scratch, done, sender))
        worker.start()
        sender.close()
        for kind, value in received(results):
            if kind == "failed":
                keep(*value)
            else:
                counts[kind] = value if kind == "seeds" else counts[kind] + value
        worker.join()
        if worker.exitcode == 0:
            break
        cause = ENDINGS.get(worker.exitcode, f"an exit with status {worker.exitcode}")
        keep(cause, cause, Seed.at(scratch))
        done.value += 1
        if not counts["seeds"]:
            break
    return counts, causes


def received(pipe):
    while True:
        try:
            yield pipe.recv()
        except EOFError:
            return


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("readers", nargs="*", metavar="READER", help=", ".join(READERS))
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--more", type=Path, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "fuzz")
    options = parser.parse_args()
    if unknown := set(options.readers) - set(READERS):
        parser.error(f"There is no reader {unknown.pop()!r}. Use: {', '.join(READERS)}.")
    if options.more and not options.more.is_dir():
        parser.error(f"{options.more} is not a folder.")

    columns, total, failures = ("seeds", "read", "refused", "failed"), Counter(), []
    print_head("Reader", *map(str.capitalize, columns))
    with tempfile.TemporaryDirectory() as folder:
        for name in options.readers or READERS:
            counts, causes = fuzz(name, options, Path(folder, "input"))
            print_row(name, *(f"{counts[column]:,}" for column in columns))
            total += counts
            failures += [f"{name}: {cause}, in {kept}" for cause, kept in causes.items()]
    print_row("All", *(f"{total[column]:,}" for column in columns))
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
