"""Running the benchmarks, and printing their table."""

import logging
import os
import platform
from collections.abc import Callable, Iterator, Sequence

import psutil

from regtest.bench import blocks, floods, live, pages, reads, scale, strangers, sync, worst
from regtest.bench.lab import Figure, Lab, open_lab

PARTS: dict[str, Callable[[Lab, float], Iterator[Figure]]] = {
    "sync": sync.run,
    "scale": scale.run,
    "reads": reads.run,
    "pages": pages.run,
    "strangers": strangers.run,
    "blocks": blocks.run,
    "live": live.run,
    "worst": worst.run,
    "floods": floods.run,
}


def run_bench(names: Sequence[str], size: float) -> None:
    """A Markdown table, a row as soon as it is measured. Each part has a chain of its own."""
    memory = psutil.virtual_memory().total / 2**30
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {memory:.0f} GiB"
    print(f"{machine}, Python {platform.python_version()}")
    logging.getLogger("indexer").setLevel(logging.ERROR)
    print("\n| Work | Measured | Baseline | Ratio |\n|---|---|---|---|")
    for name in names:
        with open_lab() as lab:
            for figure in PARTS[name](lab, size):
                print(figure.row)
