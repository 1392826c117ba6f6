"""Installs conda-forge's packages: `python -m regtest.conda FOLDER SPEC...`.

It is a program of its own, because py-rattler can crash an interpreter as that exits. `make` also
runs it to fetch a Python, so it needs only Python 3.8 and py-rattler.
"""

from __future__ import annotations

import asyncio
import fcntl
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

COMPLETE = ".complete"
"""The file that tells a whole installation from an interrupted one."""


def fetch(folder: Path, specs: list[str]) -> None:
    # Postgres runs as another user than root, who fetches it.
    os.umask(0o022)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_name(f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (folder / COMPLETE).exists():
            return
        # The packages have the folder's path written into them, so they can't be moved there.
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        with tempfile.TemporaryDirectory(dir=folder) as downloads:
            asyncio.run(_install(folder, specs, Path(downloads)))
        (folder / COMPLETE).touch()


async def _install(folder: Path, specs: list[str], downloads: Path) -> None:
    import rattler

    records = await rattler.solve(
        ["conda-forge"],
        specs,
        gateway=rattler.Gateway(downloads / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, folder, downloads / "packages", show_progress=False)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        fetch(Path(sys.argv[1]), sys.argv[2:])
    except Exception as fault:  # noqa: BLE001 (py-rattler's errors have no common class)
        print(" ".join(str(fault).split()) or type(fault).__name__, file=sys.stderr, flush=True)
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    main()
