import pytest

from regtest.bench.run import PARTS
from regtest.bench.syncing import ELECTRUMX
from tests.support.data import scale
from tests.support.services import fails, succeeds


@pytest.mark.skipif(not scale("BENCH", 0), reason="`make bench` runs it, with TEST_BENCH=1")
@pytest.mark.parametrize("part", PARTS)
def test_each_part_of_the_benchmark_runs_at_a_small_size(part):
    """It checks by itself that the work was done. Its figures are not judged here."""
    printed = succeeds("regtest", "bench", part, "--size", 0.002)
    _, _, *rows = [line for line in printed.splitlines() if "|" in line]
    assert rows and [row.count("|") for row in rows] == [5] * len(rows)
    assert ("ElectrumX" in printed) == (part in ("sync", "blocks") and ELECTRUMX.exists())


def test_an_unknown_part_is_told():
    assert "choose from sync, " in fails("regtest", "bench", "speed")
