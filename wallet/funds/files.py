"""Private files that are whole or absent, whenever the process dies."""

import errno
import os
import tempfile
from contextlib import suppress
from pathlib import Path


def write_private(path: Path, text: str, replace: bool) -> None:
    """Write with mode 0600. Without `replace`, a file that exists raises FileExistsError."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        if replace:
            draft.replace(path)
        else:
            # Unlike a rename, a link fails if the name is taken.
            path.hardlink_to(draft)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def append_private(path: Path, lines: list[str]) -> None:
    """Add to a file of mode 0600. A line begins with its break, so a torn one spoils no other."""
    if not lines:
        return
    if not path.exists():
        with suppress(FileExistsError):
            write_private(path, "", replace=False)
    with path.open("ab", buffering=0) as file:
        text = "".join(f"\n{line}" for line in lines).encode()
        if file.write(text) != len(text):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
        os.fsync(file.fileno())
