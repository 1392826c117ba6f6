"""Whatever fails after a signature says what was signed, and what it says comes true."""

import errno
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from indexer.referee.challenge import Challenge
from tests.support.services import BIN
from tests.support.wallets import refusal, start
from wallet import Lobby
from wallet.funds.outbox import Journal
from wallet.signing_log import SigningLog
from wallet.transport import ChainTransport


def disk_full():
    return OSError(errno.ENOSPC, "No space left on device")


@contextmanager
def failing(owner, name, fault, after=False, call=1):
    """The method fails at that call, before or after it has done its work."""
    method, calls = getattr(owner, name), []

    def fail(*args, **options):
        calls.append(args)
        found = method(*args, **options) if after or len(calls) != call else None
        if len(calls) == call:
            raise fault
        return found

    with pytest.MonkeyPatch.context() as patch, pytest.raises(type(fault)):
        patch.setattr(owner, name, fail)
        yield


def test_a_moves_fate_is_told_wherever_it_fails(chain, pair, caplog):
    ann = pair[0]
    for owner, name, after, fault, fate in [
        (SigningLog, "record", False, disk_full(), "was not sent"),
        (SigningLog, "record", True, disk_full(), "binds you"),
        (Journal, "write", False, disk_full(), "binds you"),
        (Journal, "write", True, disk_full(), "counts as sent"),
        (ann.account.backend, "send", False, KeyboardInterrupt(), "counts as sent"),
        (ChainTransport, "await_index", False, KeyboardInterrupt(), "is sent"),
    ]:
        id = start(pair)
        caplog.clear()
        with failing(owner, name, fault, after):
            ann.move(id, "A1")
        told = str(fault) or caplog.text
        [txid] = re.findall(rf"You signed the move A1 as (\w{{64}})\. It [^.]*{fate}", told)
        assert (txid in chain.mempool) == (fate == "is sent")
        ann.balance()
        assert (txid in chain.mempool) == (fate in ("is sent", "counts as sent"))
        if fate == "was not sent":
            ann.move(id, "B2")
        else:
            assert refusal(ann.move, id, "B2")[0] in ("already-replied", "out-of-turn")
        assert (txid in chain.mempool) == (fate != "was not sent")


def test_a_payment_that_went_through_is_told(chain, wallet_of):
    ann = wallet_of("ann")
    with failing(Journal, "write", fault := disk_full(), call=2):
        ann.pay(ann.key.address("regtest"), 5000)
    [txid] = chain.mempool
    assert str(fault).endswith(f"the payment of 0.00005000 BTC as {txid}. It is sent")


def test_work_of_several_messages_says_what_remains(chain, pair):
    ann, ben = pair
    offer = Lobby(ann).seek(Challenge("tic-tac-toe")).txid
    Lobby(ben).join(offer)
    with failing(Journal, "write", fault := disk_full(), call=2):
        Lobby(ann).accept(offer)
    told = r"table as (\w+)\. It is sent.*acceptance as \w+\. It was not sent.*accept it again"
    assert re.findall(told, str(fault)) == [Lobby(ann).accept(offer).game_id]
    with failing(Journal, "write", fault := disk_full(), call=2):
        start(pair, notes="x" * 61_000)
    told = r"table as (\w+)\. It is sent.*half set: start it again"
    assert re.findall(told, str(fault)) == [start(pair, notes="x" * 61_000)]


def test_a_command_that_cannot_print_says_what_it_sent(chain, wallet_of, worker):
    wallet_of("ann")
    with Path("/dev/full").open("w") as full:
        words = [BIN / "gamechain-wallet", "seek", "chess"]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    [txid] = chain.mempool
    quote, error = done.stderr.splitlines()
    assert quote.startswith("Fees: ") and error == (
        f"gamechain-wallet: No space left on device. You signed the offer as {txid}. It is sent"
    )
