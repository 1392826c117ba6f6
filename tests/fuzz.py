"""Coverage-guided fuzzing of everything that reads a stranger's bytes: `make fuzz`.

Each reader may raise its own error, and nothing else. A finding becomes a test beside the reader's.
"""

import json
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["indexer", "gateways", "regtest.importer", "api.explorer"]
):
    from api.explorer.formatting import fields_of
    from gateways import fairdice as wire
    from gateways.connections import BadFrame
    from gateways.nostr.events import Event, check_filters, read_frame
    from gateways.rooms import MAGIC, decode
    from indexer.errors import GameChainError
    from indexer.games.record import Unplayable
    from indexer.games.registry import board_svg
    from indexer.node.scanner import BadBlock, scan
    from indexer.protocol.envelope import open_envelope
    from indexer.referee.challenge import read_challenge
    from indexer.referee.profile import read_profile
    from indexer.referee.referee import Referee
    from indexer.referee.verdict import Moment, Rejection
    from indexer.store.rows import game_row
    from regtest.importer.files import read_records
    from regtest.importer.plan import plan_game

from coincurve import PrivateKey

from tests.support import spec
from tests.support.data import VECTOR_BLOCKS
from tests.support.spec import alice, bob

SEPARATOR = b"\xfe\xfe"
EVENT = Event.signed(PrivateKey(b"\1" * 32), 1, 5001, [["p", "x"]], "e2e4")


COIN = "ab" * 32, 0, 10**8


def envelope_of(scripts, payer=alice):
    return open_envelope(spec.transaction(payer, COIN, scripts).raw)


def quoted(who, previous, data):
    """A message that is signed and bound, so that an EVD is judged past those checks."""
    reply = spec.reply(spec.PLAY[2 + sum(data[:1]) % 10], who, previous.hex(), data[1:256])
    return spec.transaction(who, COIN, spec.bare(reply)).raw


def frames(data):
    # No changed byte of a PRO gets past its signature.
    with suppress(Rejection):
        read_profile(data)
    if envelope := envelope_of(data.split(SEPARATOR)):
        Referee().submit(envelope, Moment(1, 1))
        assert b"".join(piece.data for piece in fields_of(envelope)) == envelope.payload


def blocks(data):
    with suppress(BadBlock):
        for envelope in scan(data, 1):
            envelope.verify_ahead()


def conditions(data):
    """Conditions, then moves. A rule set that raises anything but its own errors fails here."""
    read_challenge(data[:255])
    referee, (text, *moves) = Referee(), data.split(SEPARATOR)
    head = envelope_of(spec.bare(spec.stt(alice, text)))
    verdict = referee.submit(head, Moment(1, 1))[0].verdict
    assert verdict.reason != "rules-error", verdict.detail
    for game in referee.threads.values():
        before = game.head
        for move in filter(None, moves):
            who, other = (bob, alice) if game.play and game.play.turn else (alice, bob)
            type, data = spec.PLAY[2 + move[0] % 11], move[1:]
            if type != "EVD":
                data = data[:255]
            elif data.startswith(b"?"):
                data = quoted(other, before, data[1:])
            before = game.head
            reply = envelope_of(spec.standard(spec.reply(type, who, before.hex(), data)), who)
            verdict = referee.submit(reply, Moment(1, 1))[0].verdict
            assert verdict.reason != "rules-error", verdict.detail
        row = game_row(game)
        state = json.loads(row.state)
        board_svg(row.game, state.get("position"), state["last"]).encode()


def gateways(data):
    with suppress(BadFrame):
        decode(data)
    with suppress(BadFrame):
        wire.selected(wire.read_game_message(wire.read_line(data).text)[1], range(4))
    with suppress(BadFrame):
        verb, (subject, *filters) = read_frame(data)
        if verb == "EVENT":
            Event.read(subject)
        check_filters(filters)
        any(map(EVENT.matches, filters))


def files(data):
    with suppress(GameChainError):
        for record in read_records(data):
            with suppress(Unplayable):
                plan_game(record)


def table(game, *moves, **options):
    text = spec.conditions(game=game, **{"auth": None} | options).encode()
    return SEPARATOR.join([text, *(b"\0" + move.encode() for move in moves)])


MOVE = spec.reply("TMT", alice, "ab" * 32, "e2e4")
PROFILE = b'{"name":"Ann \\u00e9","gpg":"%s","x":[1.5,null]}' % (b"ab" * 20)
EVD = table("chess", "e2e4", auth="transaction", rules_edition=2) + SEPARATOR + b"\x0a"
SEEDS = {
    frames: [
        *(SEPARATOR.join(frame(MOVE)) for frame in (spec.standard, spec.legacy, spec.bare)),
        SEPARATOR.join(spec.standard(spec.lobby("PRO", alice, data=PROFILE), "lobby")),
        PROFILE,
    ],
    blocks: [bytes.fromhex(block) for block in VECTOR_BLOCKS[102:106]],
    conditions: [
        table("chess", "a1a2", "e8e7", fen="4k3/1P6/8/8/8/8/8/R3K3 w Q - 0 1", max_illegal_moves=2),
        table("go", ";W[aa]C[x]", ";B[]", ";W[]", ";RE[B+1.5]", handicap=2, komi=0.5, ko="superko"),
        table("go", ";W[ab]", board_width=2, board_height=3, black_stones=["aa"]),
        table("dice", "DIGEST " + "0" * 48, modulo=6, hash="tiger", shared_text="x"),
        table("xiangqi", "h2e2", time_control={"type": "absolute", "seconds-per-player": 1}),
        table("tic-tac-toe", "X--|---|---"),
        table("chess", "g2g3", variant="chess960", rules_edition=2),
        table("xiangqi", "a8a9", fen="4k4/R8/9/9/9/9/9/9/9/3K5 w", rules_edition=2),
        EVD + b"?\0d2d4",
        EVD + quoted(alice, bytes(32), b"\0d2d4"),
        b'play go ranked move=5 first=me for=1~2 until=3 w=9 x="a b" # hi',
    ],
    gateways: [
        json.dumps(["EVENT", EVENT._asdict()]).encode(),
        b'["REQ","a",{"kinds":[64],"#p":["x"],"since":1,"until":2,"limit":3}]',
        b"M:13:G a : 0,5,7-9",
        b"\x04" + MAGIC + bytes(8) + b"\0\0\0\1a\0\0\0\1b",
    ],
    files: [
        b'[FEN "4k3/8/8/8/8/8/8/R3K3 w Q - 0 1"]\n[Result "1-0"]\n\n1. O-O-O {x} (1. Ra2) Ke7 1-0',
        b"(;CA[UTF-8]SZ[9:7]KM[5.5]HA[2]AB[aa:ab]RE[W+1.5];W[cc](;B[];W[tt])(;B[dd]))",
        '[Red "胡荣华"]\n[PlyCount "2"]\n1. 炮二平五 H8+7 2. h0-g2 2-0'.encode("gbk"),
        "(;AP[foxwq]KM[3又3/4子]TC[3]TT[30]RE[黑胜1又1/4子];B[aa])".encode(),
    ],
}

if __name__ == "__main__":
    name, seconds = sys.argv[1:]
    target = next(one for one in SEEDS if one.__name__ == name)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS[target]):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup(
            [name, corpus, f"-max_total_time={seconds}", "-max_len=4096", "-seed=1"], target
        )
        atheris.Fuzz()
