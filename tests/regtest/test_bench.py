from tests.support.services import fails, succeeds


def test_every_part_of_the_benchmark_runs_at_a_small_size():
    """It checks by itself that the work was done. Its figures are not judged here."""
    rows = [
        line for line in succeeds("regtest", "bench", "--size", 0.002).splitlines() if "|" in line
    ]
    assert [row.count("|") for row in rows] == [5] * len(rows)
    for work in (
        "bound chess",
        "p95 of",
        "like mainnet's",
        "listeners",
        "released at once",
        "`verify`",
        "unmined parent",
    ):
        assert any(work in row for row in rows), work
    assert "choose from sync, " in fails("regtest", "bench", "speed")
