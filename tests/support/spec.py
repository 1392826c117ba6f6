"""A client written from the specification alone. It shares no code with the product."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

from bitcoin.core import CMutableTransaction, CMutableTxIn, COutPoint, CTransaction, CTxOut, Hash160
from bitcoin.core.script import OP_RETURN, SIGHASH_ALL, CScript, SignatureHash
from coincurve import PrivateKey

PLAY = ["STT", "STC", "TMT", "WIN", "LUZ", "DRW", "CCD", "ACC", "DIS", "PTD", "ATD", "DTD", "EVD"]
LOBBY = ["LFG", "WTP", "ACC", "REJ", "CAN", "PRO"]
PREFIX = {"play": bytes.fromhex("00031337"), "lobby": bytes.fromhex("00001337")}


@dataclass(frozen=True)
class Person:
    name: str

    @cached_property
    def secret(self):
        return PrivateKey(hashlib.sha256(self.name.encode()).digest())

    @cached_property
    def key(self):
        return self.secret.public_key.format()

    @cached_property
    def script(self):
        return b"\x76\xa9\x14" + Hash160(self.key) + b"\x88\xac"

    @property
    def hex(self):
        return self.key.hex()


alice, bob, carol, mallory, stranger = map(Person, ["alice", "bob", "carol", "mallory", "stranger"])


def as_bytes(data):
    return data.encode() if isinstance(data, str) else data


def conditions(players=(alice, bob), game="tic-tac-toe", auth="transaction", **more):
    fields = {"game": game, "players": [{"key": one.hex} for one in players], "auth": auth}
    fields |= {name.replace("_", "-"): value for name, value in more.items()}
    return json.dumps({name: value for name, value in fields.items() if value is not None})


def stt(who, data):
    label = b"a label".ljust(32)
    data, signature = as_bytes(data), who.secret.sign(label)
    sizes = bytes([len(signature)]) + len(data).to_bytes(2, "big")
    return b"\x01\x01" + who.key + label + sizes + signature + data


def reply(type, who, previous, data=b"", signature=None):
    data, previous = as_bytes(data), bytes.fromhex(previous)
    signature = who.secret.sign(previous) if signature is None else signature
    width = 2 if type in ("STC", "TMT", "WIN", "DRW", "EVD") else 1
    sizes = len(data).to_bytes(width, "big") + bytes([len(signature)])
    return bytes([1, PLAY.index(type) + 1]) + previous + sizes + data + signature


def lobby(type, who, previous="", data=b""):
    data, previous = as_bytes(data), bytes.fromhex(previous)
    signature = who.secret.sign(previous or data)
    key = who.key if type in ("LFG", "WTP", "PRO") else b""
    head = bytes([1, LOBBY.index(type) + 1]) + previous + key
    return head + bytes([len(data), len(signature)]) + data + signature


def _returns(payload, size):
    return [
        bytes(CScript([OP_RETURN, payload[i : i + size]])) for i in range(0, len(payload), size)
    ]


def bare(payload, protocol="play"):
    return _returns(payload, 80)


def standard(payload, protocol="play"):
    return [bytes(CScript([OP_RETURN, PREFIX[protocol], payload[:75]])), *bare(payload[75:])]


def legacy(payload, protocol="play"):
    size = len(payload) - 1
    length = b"\x4d" + size.to_bytes(2, "big") if protocol == "play" else bytes([0x4C, size])
    rest = [b"\x6a" + payload[i : i + 220] for i in range(212, len(payload), 220)]
    return [b"\x6a\x04" + PREFIX[protocol] + length + payload[:212], *rest]


@dataclass(frozen=True)
class Tx:
    raw: bytes

    @cached_property
    def id(self):
        return CTransaction.deserialize(self.raw).GetTxid()[::-1].hex()

    @property
    def hex(self):
        return self.raw.hex()


def transaction(payer, coin, scripts, fee=None, hash_type=SIGHASH_ALL, script_sig=None):
    """`coin` is a txid, an index and a value. The change comes first."""
    txid, index, value = coin
    fee = fee or 1000 + 2 * sum(map(len, scripts))
    outputs = [CTxOut(value - fee, CScript(payer.script))]
    outputs += [CTxOut(0, CScript(script)) for script in scripts]
    tx = CMutableTransaction([CMutableTxIn(COutPoint(bytes.fromhex(txid)[::-1], index))], outputs)
    digest = SignatureHash(CScript(payer.script), tx, 0, hash_type)
    signature = payer.secret.sign(digest, hasher=None) + bytes([hash_type])
    tx.vin[0].scriptSig = CScript([signature, payer.key] if script_sig is None else script_sig)
    return Tx(tx.serialize())


def rewritten(tx):
    """The same transaction under another txid, as a miner can make it: with a longer push."""
    found = CMutableTransaction.from_tx(CTransaction.deserialize(tx.raw))
    found.vin[0].scriptSig = CScript(b"\x4c" + bytes(found.vin[0].scriptSig))
    return Tx(found.serialize())
