"""Commands as processes of their own, forked from one that has done the imports for all."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

PROGRAMS = ("indexer", "regtest", "wallet")

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload([*(f"{name}.cli" for name in (*PROGRAMS, "gateways")), "pytest"])


def run(name, words, environment, input, timeout):
    """As `subprocess.run` with captured text."""
    argv = [f"gamechain-{name}", *words]
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, one) for one in ("in", "out", "err")]
        for path, text in zip(streams, (input, "", ""), strict=True):
            path.write_text(text)
        process = CONTEXT.Process(target=_main, args=(name, argv, environment, streams))
        process.start()
        try:
            process.join(timeout)
        finally:
            if late := process.is_alive():
                process.kill()
                process.join()
        if late:
            raise subprocess.TimeoutExpired(argv, timeout)
        printed = (path.read_text() for path in streams[1:])
        return subprocess.CompletedProcess(argv, process.exitcode, *printed)


def become(argv, environment, streams):
    """In a fork, take on what a new process is given. `streams` are three paths."""
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND if number else os.O_RDONLY), number)
    sys.argv, sys.stdin = argv, os.fdopen(0, errors=sys.__stdin__.errors, closefd=False)


def _main(name, *given):
    become(*given)
    import_module(f"{name}.cli").main()
