"""The original client's games, and the public data that some tests try the product on."""

import json
import os
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
VECTORS = json.loads((ROOT / "tests/vectors/legacy-client.json").read_text())
VECTOR_BLOCKS = (ROOT / "tests/vectors/legacy-client-blocks.hex").read_text().split()
FILES = ROOT / "tests/vectors/files"
"""Small game files, one for each way in which real ones are awkward."""

_PUBLIC = Path(os.environ.get("TEST_DATA") or ROOT.parent / "shared/data")


def public(name):
    if not (_PUBLIC / name).exists():
        pytest.skip(f"the public data set {name} is absent: TEST_DATA names its folder")
    return _PUBLIC / name


def scale(name, default):
    """A count that is small here, and that TEST_<name> raises for a long run."""
    return int(os.environ.get(f"TEST_{name}", default))


def example(page, first_line):
    """The code block of a documentation page that begins with this line."""
    blocks = re.findall(r"^```\w+\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    [found] = (block for block in blocks if block.startswith(first_line))
    return found
