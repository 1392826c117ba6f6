"""Plain payments, to addresses and of amounts as a payer types them."""

import re
from contextlib import suppress
from decimal import Decimal
from types import EllipsisType
from urllib.parse import unquote

from bitcoin.base58 import Base58Error, CBase58Data
from bitcoin.segwit_addr import CHARSET, bech32_hrp_expand, bech32_polymod, convertbits

from indexer.errors import GameChainError
from indexer.node.backend import satoshis
from indexer.protocol.transaction import p2pkh, parse, push
from wallet.funds.account import Account
from wallet.funds.transactions import DUST, Output, bitcoins
from wallet.refusals import Refused

_PREFIXES = {"main": "bc", "regtest": "bcrt"}
# By witness version: its opcode, its checksum's constant, and the sizes of its programs.
_WITNESSES = {0: (0x00, 1, (20, 32)), 1: (0x51, 0x2BC830A3, (32,))}


def pay_address(account: Account, address: str, amount: int | None) -> bytes:
    """The raw transaction that pays so many satoshis, or with None all. The payee's is the last
    output."""
    script = script_of(address, account.network)
    if amount is not None and amount < DUST:
        raise GameChainError(f"nodes relay no payment of less than {DUST} satoshis")
    with account.locked():
        outbox, what = account.outbox, f"{amount} {script.hex()}"
        doubts = outbox.journal.doubts
        if what in doubts and bytes.fromhex(doubts[what]) not in outbox.stuck:
            txid = doubts.pop(what)
            outbox.write()
            text = f"your last try at this payment went through, as {txid}: repeat it to pay twice"
            raise Refused("already-sent", text)
        if amount is None:
            outgoing = account.prepare_sweep(script)
        else:
            outgoing = account.prepare([Output(amount, script)])
        doubts[what] = parse(outgoing.raw).txid.hex()
        raw = outbox.send(outgoing)
        del doubts[what]
        outbox.write()
        return raw


def read_payment(payee: str, amount: int | EllipsisType | None) -> tuple[str, int | None]:
    """The address and the satoshis, from an address or a BIP 21 URI, and the amount that was given
    beside it: None for all, or ... for none."""
    address, asked = payee.strip(), 0
    if address.lower().startswith("bitcoin:"):
        address, asked = _read_uri(address)
    if amount is ... and not asked:
        raise GameChainError("say how much to send: bitcoins as 0.015, or 5000sat, or all")
    if asked and amount not in (..., asked):
        raise GameChainError(f"the URI asks for {bitcoins(asked)}: give no other amount beside it")
    return address, asked if amount is ... else amount


def _read_uri(uri: str) -> tuple[str, int]:
    """The satoshis are 0 if it leaves them to the payer."""
    path, _, query = uri.partition(":")[2].partition("?")
    amounts = []
    for name, _, value in (pair.partition("=") for pair in query.split("&")):
        # A QR code holds a URI in capitals.
        name = unquote(name).lower()
        if name.startswith("req-"):
            raise GameChainError(f"the URI requires {name}, which this wallet can't honour")
        if name == "amount":
            amounts.append(unquote(value))
    if not (address := unquote(path).strip("/")):
        raise GameChainError("the URI has no address: ask the payee for an on-chain one")
    if len(amounts) > 1:
        raise GameChainError("the URI has more than one amount: ask the payee for another")
    if not any(amounts):
        return address, 0
    if not re.fullmatch(r"(?=\.?[0-9])[0-9]{0,8}(\.[0-9]{0,8}0*)?", amounts[0]):
        raise GameChainError(f"the URI's amount, {amounts[0]}, is not bitcoins such as 0.015")
    return address, satoshis(Decimal(amounts[0]))


def script_of(address: str, network: str) -> bytes:
    """For P2PKH, P2SH, P2WPKH, P2WSH and P2TR."""
    text = address.strip()
    if script := _base58(text, network) or _bech32(text, network):
        return script
    if any(_base58(text, other) or _bech32(text, other) for other in ("main", "test", "regtest")):
        raise GameChainError(f"{text} is an address of another network than {network}")
    raise GameChainError(f"{text} is no standard address: check that it was copied whole")


def read_amount(typed: str) -> int | None:
    """In satoshis. None stands for all."""
    text = typed.strip().lower()
    if text == "all":
        return None
    if match := re.fullmatch("([0-9]{1,16}) ?sats?", text):
        return int(match[1])
    if match := re.fullmatch(r"([0-9]{1,8}|[0-9]{0,8}\.[0-9]{1,8})(?: ?btc)?", text):
        return satoshis(Decimal(match[1]))
    raise GameChainError(f"{typed} is no amount: write bitcoins as 0.015, or 5000sat, or all")


def _base58(text: str, network: str) -> bytes | None:
    with suppress(Base58Error, ValueError, IndexError):
        decoded = CBase58Data(text[:40])
        hashed, to_key, to_script = (
            decoded.to_bytes(),
            *((0, 5) if network == "main" else (111, 196)),
        )
        if len(hashed) == 20:
            scripts = {to_key: p2pkh(hashed), to_script: b"\xa9" + push(hashed) + b"\x87"}
            return scripts.get(decoded.nVersion)
    return None


def _bech32(text: str, network: str) -> bytes | None:
    """python-bitcoinlib's own reader knows only the checksum of version 0."""
    prefix, _, body = text.lower().rpartition("1")
    one_case = text.isascii() and text in (text.lower(), text.upper())
    if prefix != _PREFIXES.get(network, "tb") or not one_case or len(body) < 7:
        return None
    digits = [CHARSET.find(letter) for letter in body]
    if -1 in digits or digits[0] not in _WITNESSES:
        return None
    opcode, constant, sizes = _WITNESSES[digits[0]]
    program = convertbits(digits[1:-6], 5, 8, False) or []
    if bech32_polymod(bech32_hrp_expand(prefix) + digits) != constant or len(program) not in sizes:
        return None
    return bytes([opcode]) + push(bytes(program))
