"""What is stored in a short form reads as the long one does."""

from sqlalchemy import select

from indexer.protocol import merkle
from indexer.store import branches
from indexer.store.rows import MessageRow
from indexer.store.tables import CONFIRMED
from indexer.worker.session import session
from tests.support.services import execute
from tests.support.spec import alice, bob, stranger
from tests.support.table import X_WINS


def packed(database):
    return {id.hex() for (id,) in execute(database, "SELECT game_id FROM packs")}


def test_a_packed_game_reads_as_its_messages_do(chain, sync, api, database):
    won, chess, going, odd = (chain.table(game=g) for g in ("tic-tac-toe", "chess", "x", "x"))
    won.moves(X_WINS[:2])
    chain.confirm()
    won.moves(X_WINS[2:])
    for table, moves in ((chess, ["e2e4", "e7e5"]), (going, ["a"]), (odd, [b"a\0b", b""])):
        table.moves(moves)
    for table in (chess, odd):
        table.send("CCD", alice)
    chain.confirm()
    sync()
    assert packed(database) == {won.id, chess.id}

    def answers():
        games = [api.game(table) for table in (won, chess, going, odd)]
        kinds = ("application/x-ndjson", "application/x-chess-pgn")
        streams = [api.request("/v1/games", {"Accept": kind}).text for kind in kinds]
        return games, streams, api.game(won, min_confirmations=2)

    with_packs = answers()
    assert len(with_packs[2]["moves"]) == 2
    execute(database, "UPDATE packs SET notations = replace(notations, 'e4', 'read')")
    assert api.game(chess)["moves"][0]["san"] == "read"
    execute(database, "DELETE FROM packs")
    assert answers() == with_packs


def test_a_pack_goes_with_its_result(chain, sync, api, database):
    table = chain.table()
    table.moves(X_WINS[:2])
    chain.confirm()
    ending = table.send("CCD", bob)
    chain.confirm()
    sync()
    assert packed(database) == {table.id}
    chain.reorg(1, chain.rival(ending))
    sync()
    assert (packed(database), api.moves(table)) == (set(), X_WINS[:2])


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
        wholes = [branches.completed(connection, [row])[0] for row in rows]
    assert sum(len(row.branch) for row in rows) < sum(len(row.branch) for row in wholes) / 2
    assert [merkle.proves(header, r.txid, r.tx_index, r.branch) for r in wholes] == [True] * 14
