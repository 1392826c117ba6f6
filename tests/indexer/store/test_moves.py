"""What is stored in a short form reads whole."""

import json
import random
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import pytest
from sqlalchemy import LargeBinary, func, literal, select

from indexer.protocol import merkle
from indexer.protocol.envelope import MEMPOOL
from indexer.store import history, moves, state
from indexer.store.migrate import migrate
from indexer.store.moves import RUN_BYTES, RUN_MOVES, MoveBuffer
from indexer.store.queries import game_moves
from indexer.store.queries.snapshot import Snapshot
from indexer.store.rows import MessageRow
from indexer.store.tables import CONFIRMED, PENDING
from indexer.worker import rebuild
from indexer.worker.connection import session
from tests.support.services import execute
from tests.support.spec import alice, bob, stranger
from tests.support.table import X_WINS

ID = b"g" * 32
TIP = 1000
Move = namedtuple("Move", "txid seat data notation height time")


@pytest.fixture
def connection(database):
    with session(database) as connection, connection.begin():
        migrate(connection)
        state.create_state(connection, bytes(32), "regtest", 0)
        yield connection


def snapshot_of(connection):
    return Snapshot("regtest", TIP, 0, False, 0, connection, lambda driver: None)


def some_moves(count, odd):
    """Seven to a message, and a message to a block. `odd` is the share of hard ones."""
    dice = random.Random(count)
    hard = [b"", b"a\0b", b"\n\t\xff", bytes(RUN_BYTES), bytes(RUN_BYTES + 1), b"\1" * 60_000]
    for ply in range(count):
        data = dice.choice(hard) if dice.random() < odd else b"m%d" % ply
        notation = dice.choice([None, "", f"\u70ae{ply}"])
        yield Move((ply // 7).to_bytes(32), ply % 3, data, notation, ply // 7, 2**31 + ply // 7)


def append(connection, layer, played, start, stop, id=ID):
    additions = MoveBuffer()
    for ply in range(start, stop):
        additions.add_move(id, ply + 1, played[ply])
    additions.save(connection, layer)


def runs(connection, id):
    c = CONFIRMED.moves.c
    return connection.execute(select(*c[1:]).where(c.game_id == id).order_by(c.ply)).all()


@pytest.mark.parametrize("odd", [0, 0.05, 0.7])
def test_the_rows_are_the_same_however_moves_come_and_go(connection, odd):
    dice, played, plies = random.Random(1), list(some_moves(150, odd)), 0
    edges = [0, 1, *range(RUN_MOVES - 1, RUN_MOVES + 2), 2 * RUN_MOVES]
    for number in range(40):
        wanted = dice.choice([dice.choice(edges), min(plies + 1, 150), dice.randrange(150)])
        if wanted > plies:
            append(connection, CONFIRMED, played, plies, wanted)
        else:
            game = SimpleNamespace(id=ID, plies=wanted, conditions=True)
            moves.cut_back(connection, CONFIRMED, [game])
        plies, twin = wanted, bytes([number])
        append(connection, CONFIRMED, played, 0, plies, twin)
        assert runs(connection, ID) == runs(connection, twin)
        assert list(game_moves.load(snapshot_of(connection), ID).moves) == played[:plies]


def test_every_reader_has_the_same_moves_though_they_share_txids(connection):
    mined = list(some_moves(200, 0.2))
    played = mined[:150] + [move._replace(height=MEMPOOL) for move in mined[150:]]
    append(connection, CONFIRMED, played, 0, 150)
    append(connection, PENDING, played, 150, 200)
    snapshot = snapshot_of(connection)
    for depth, count in ((0, 200), (1, 150), (TIP - 9, 77), (TIP + 2, 0)):
        assert list(game_moves.load(snapshot, ID, depth).moves) == played[:count]
        pieces = [
            [Move(*move) for move in piece.moves]
            for piece in game_moves.in_pieces(snapshot, ID, depth, 5000)
        ]
        assert [move for piece in pieces for move in piece] == played[:count]
        assert all(pieces[1:])
        assert all(sum(len(move.data) for move in piece) <= 65_000 for piece in pieces)
    for clip in (0, 60, 3000):
        clipped = [move._replace(data=move.data[:clip]) for move in played]
        assert list(game_moves.load(snapshot, ID, clip=clip).moves) == clipped
    labels = [move.data if move.notation is None else move.notation.encode() for move in played]
    for count in (0, 1, 40, 160, 300):
        query = select(game_moves.labels(literal(ID, LargeBinary), literal(count)))
        assert connection.scalar(query) == labels[:count]


def test_the_last_move_of_a_long_game_rewrites_one_run(connection):
    played = list(some_moves(10_000, 0))
    append(connection, CONFIRMED, played, 0, 9999)
    table = func.to_regclass("moves")
    counts = select(
        func.pg_stat_get_xact_tuples_inserted(table), func.pg_stat_get_xact_tuples_deleted(table)
    )
    inserted, deleted = connection.execute(counts).one()
    append(connection, CONFIRMED, played, 9999, 10_000)
    assert connection.execute(counts).one() == (inserted + 1, deleted + 1)
    assert list(game_moves.load(snapshot_of(connection), ID).moves) == played


def test_a_reorg_takes_back_moves_and_parts_of_the_conditions(chain, sync, api, database):
    terms = {"game": "other", "players": [{"key": alice.hex}, {"key": bob.hex}], "note": "first"}
    text = json.dumps(terms).encode()
    split = chain.table(data=text[:-8])
    table = chain.table()
    table.moves(X_WINS[:2])
    chain.confirm()
    stc = split.send("STC", alice, text[-8:])
    third = table.move(alice, X_WINS[2])
    for step in (lambda: None, chain.confirm):
        step()
        sync()
        assert (api.game(split)["conditions"], api.moves(table)) == (terms, X_WINS[:3])
    chain.reorg(1, chain.rival(stc), chain.rival(third))
    sync()
    assert (api.game(split)["conditions"], api.moves(table)) == (None, X_WINS[:2])
    split.send("STC", alice, b'"other"}', to=split.stt)
    sync()
    assert api.game(split)["conditions"] == terms | {"note": "other"}
    with session(database) as connection:
        assert rebuild.verify_index(connection)[1] == []


def test_an_upgraded_index_serves_no_game_until_its_moves_are_derived(database, api):
    execute(database, (Path(__file__).parents[2] / "releases/0.2.0/database.sql").read_text())
    [(id,)] = execute(database, "SELECT id FROM games ORDER BY plies DESC LIMIT 1")
    paths = [f"/v1/games/{id.hex()}{tail}" for tail in ("", "?min_confirmations=1", "/pgn")]
    assert api.request(paths[0]).status_code == 503
    with session(database) as connection, connection.begin():
        migrate(connection)
    assert [api.request(path).status_code for path in paths] == [503] * 3
    with session(database) as connection, connection.begin():
        rebuild.rebuild_if_rules_changed(connection)
    game = api.get(paths[0])
    assert len(game["moves"]) == game["plies"] > 0


def test_a_mined_move_still_has_its_signer_and_parent(chain, sync, api):
    table = chain.table()
    first, second, third = table.moves(X_WINS[:3])
    chain.confirm()
    sync()
    shown = api.message(second)
    assert (shown["signer"], shown["previous"]) == (bob.hex, first.id)
    hers = api.items(f"/v1/games/{table.id}/messages", signer=alice.hex)
    assert [one["txid"] for one in hers] == [table.id, first.id, third.id]


def test_each_branch_is_made_whole_among_any_neighbours(chain, sync, database):
    layout = "mm.m..mmmmmm.....m.mmm.m"
    txs = [
        chain.table(how={"hold": True}).stt if kind == "m" else chain.pay(stranger, [], hold=True)
        for kind in layout
    ]
    header = bytes.fromhex(chain.rpc.call("getblockheader", chain.mine(*txs), False))
    sync()
    with session(database) as connection:
        rows = [MessageRow(*row) for row in connection.execute(select(CONFIRMED.messages))]
        wholes = [history.with_whole_branches(connection, [row])[0] for row in rows]
    assert sum(len(row.branch) for row in rows) < sum(len(row.branch) for row in wholes) / 2
    assert [merkle.proves(header, r.txid, r.tx_index, r.branch) for r in wholes] == [True] * 14
