import struct

import pytest

from indexer.protocol.merkle import block_hash
from indexer.records import headers
from indexer.records.replay import BadRecord
from tests.support.data import public

EASIEST, HARD, HALF, QUARTER, FIFTH = 0x1D00FFFF, 0x1B0404CB, 0x1B020265, 0x1B010132, 0x1B00CDC2
REGTEST = 0x207FFFFF


def header(bits, time, previous=b"\x01" * 32, nonce=0):
    return struct.pack("<I32s32xIII", 1, previous[::-1], time, bits, nonce)


def run(*spans):
    """Each span is the bits, the count of blocks, and the seconds between them. None is mined."""
    found, time = [], 0
    for bits, count, seconds in spans:
        for _ in range(count):
            found.append(header(bits, time := time + seconds))
    return found


def mined_on(chain, time):
    tries = (header(REGTEST, time, block_hash(chain[-1] if chain else b""), n) for n in range(99))
    return [*chain, next(one for one in tries if block_hash(one)[0] < 0x7F)]


@pytest.mark.parametrize(
    ("network", "spans"),
    [
        ("main", [(HARD, 5, 600), (QUARTER, 2016, 600), (HALF, 4032, 600), (HARD, 1, 600)]),
        ("test", [(HARD, 5, 600), (EASIEST, 2, 1201), (HARD, 5, 600), (HALF, 1, 600)]),
        ("test", [(HARD, 5, 600), (EASIEST, 1, 1201), (0x1C3FFFC0, 5, 1)]),
        ("testnet4", [(EASIEST, 1, 1), (HARD, 5, 600)]),
    ],
)
def test_what_bitcoin_does_to_the_difficulty_is_allowed(network, spans):
    assert headers.check_difficulty(network, run(*spans)) is None


@pytest.mark.parametrize(
    ("network", "spans"),
    [
        ("main", [(HARD, 1, 600), (FIFTH, 1, 600)]),
        ("main", [(FIFTH, 1, 600), (HARD, 1, 600)]),
        ("main", [(QUARTER, 1, 600), (HALF, 1, 600), (HARD, 1, 600)]),
        ("main", [(QUARTER, 1, 600), (HALF, 2017, 600), (HARD, 1, 600)]),
        ("main", [(HARD, 1, 600), (EASIEST, 1, 9999)]),
        ("signet", [(HARD, 1, 600), (EASIEST, 1, 9999)]),
        ("test", [(HARD, 1, 600), (EASIEST, 1, 1200)]),
    ],
)
def test_any_other_change_is_refused(network, spans):
    with pytest.raises(BadRecord, match="changes the difficulty"):
        headers.check_difficulty(network, run(*spans))


def test_a_header_is_later_than_the_median_before_it():
    chain = []
    for time in range(100, 111):
        chain = mined_on(chain, time)
    headers.check("regtest", mined_on(chain, 106))
    with pytest.raises(BadRecord, match="header 11 runs backwards"):
        headers.check("regtest", mined_on(chain, 105))


def test_a_real_header_lends_no_work_to_one_of_a_single_hash():
    real = public("blocks/block-170.bin").read_bytes()[:80]
    assert headers.work([real]) == 0x100010001
    for network in ("main", "regtest"):
        with pytest.raises(BadRecord, match=f"a target that {network} does not allow"):
            headers.check(network, mined_on([real], 2**31))
