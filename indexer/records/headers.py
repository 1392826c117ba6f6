"""A run of block headers: their links, work, difficulty and times. Its height is not known."""

from collections.abc import Sequence

from bitcoin.core.serialize import compact_from_uint256, uint256_from_compact

from indexer.protocol import merkle
from indexer.records.replay import BadRecord

TIME_SPAN = 11
"""The headers, a block's own among them, whose median is its time."""

_EASIEST_BITS = {
    **dict.fromkeys(["main", "test", "testnet4"], 0x1D00FFFF),
    "signet": 0x1E0377AE,
    "regtest": 0x207FFFFF,
}
_RETARGET_PERIOD = 2016
_MIN_DIFFICULTY_SECONDS = 1200
"""After so long without a block, a test network takes one of the least difficulty."""
_NEGATIVE = 0x00800000


def check(network: str, headers: Sequence[bytes]) -> None:
    """Raises BadRecord unless Bitcoin's rules could have made the run."""
    if network not in _EASIEST_BITS:
        raise BadRecord("its network is unknown")
    easiest = _target(_EASIEST_BITS[network])
    for at, header in enumerate(headers):
        if len(header) != merkle.HEADER_SIZE:
            raise BadRecord(f"header {at} is not {merkle.HEADER_SIZE} bytes long")
        if at and merkle.previous_hash(header) != merkle.block_hash(headers[at - 1]):
            raise BadRecord(f"header {at} does not follow the one before it")
        target = _target(_bits(header))
        if int.from_bytes(merkle.block_hash(header)) > target:
            raise BadRecord(f"header {at} lacks its proof of work")
        fixed = network == "regtest" and target != easiest
        if fixed or target > easiest or _bits(header) & _NEGATIVE:
            raise BadRecord(f"header {at} has a target that {network} does not allow")
        if at >= TIME_SPAN and _stamp(header) <= median_time(headers, at - 1):
            raise BadRecord(f"the time of header {at} runs backwards")
    check_difficulty(network, headers)


def check_difficulty(network: str, headers: Sequence[bytes]) -> None:
    """It changes once a period, and by a factor of four at most."""
    easiest, has_lulls = _EASIEST_BITS[network], network in ("test", "testnet4")
    # The places in the run, modulo the period, at which a period may begin.
    starts = {0} if headers and from_genesis(headers) else set(range(_RETARGET_PERIOD))
    last = None
    for at, header in enumerate(headers):
        lull = not at or _stamp(header) > _stamp(headers[at - 1]) + _MIN_DIFFICULTY_SECONDS
        if has_lulls and lull and _bits(header) == easiest:
            continue
        if last is not None and _bits(header) != _bits(headers[last]):
            starts &= {place % _RETARGET_PERIOD for place in range(last + 1, at + 1)}
            # The third test network goes on from a lull's difficulty, if a period ends in one.
            bases = [_bits(headers[last]), *([easiest] if at > last + 1 else [])]
            if not starts or not any(_can_follow(_bits(header), base) for base in bases):
                raise BadRecord(f"header {at} changes the difficulty as Bitcoin does not")
        last = at


def from_genesis(headers: Sequence[bytes]) -> bool:
    return merkle.previous_hash(headers[0]) == bytes(32)


def work(headers: Sequence[bytes]) -> int:
    """The hashes that it takes, on average, to mine them."""
    return sum(2**256 // (_target(_bits(header)) + 1) for header in headers)


def median_time(headers: Sequence[bytes], at: int) -> int:
    span = headers[max(0, at - TIME_SPAN + 1) : at + 1]
    return sorted(map(_stamp, span))[len(span) // 2]


def _can_follow(bits: int, before: int) -> bool:
    hardest = _target(compact_from_uint256(_target(before) // 4))
    return hardest <= _target(bits) <= 4 * _target(before)


def _stamp(header: bytes) -> int:
    return int.from_bytes(header[68:72], "little")


def _bits(header: bytes) -> int:
    return int.from_bytes(header[72:76], "little")


def _target(bits: int) -> int:
    return int(uint256_from_compact(bits))
