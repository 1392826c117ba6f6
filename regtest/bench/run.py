"""Running the benchmarks, and printing their table."""

import logging
import os
import platform
from collections.abc import Callable, Iterator, Sequence

import psutil

from regtest.bench.abuse import floods, pages, strangers, worst
from regtest.bench.harness import Bench, Figure, open_bench
from regtest.bench.serving import live, reads
from regtest.bench.syncing import blocks, growth, sync

PARTS: dict[str, Callable[[Bench, float], Iterator[Figure]]] = {
    "sync": sync,
    "scale": growth,
    "reads": reads,
    "pages": pages,
    "strangers": strangers,
    "blocks": blocks,
    "live": live,
    "worst": worst,
    "floods": floods,
}


def run_bench(names: Sequence[str], size: float) -> None:
    """A Markdown table, a row as soon as it is measured. Each part has a chain of its own."""
    memory = psutil.virtual_memory().total / 2**30
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {memory:.0f} GiB"
    print(f"{machine}, Python {platform.python_version()}")
    logging.getLogger("indexer").setLevel(logging.ERROR)
    print("\n| Work | Measured | Baseline | Ratio |\n|---|---|---|---|")
    for name in names:
        with open_bench() as bench:
            for figure in PARTS[name](bench, size):
                print(figure.row)
