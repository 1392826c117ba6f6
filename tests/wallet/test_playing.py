import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from indexer.errors import GameChainError
from indexer.games.rules import Claim
from indexer.protocol.messages import Type
from tests.support import spec
from tests.support.services import Api, command, eventually, fails, succeeds
from tests.support.spec import alice
from tests.support.wallets import refusal, start, wallet
from wallet import Refused
from wallet.view import Replay
from wallet.web.actions import ACTIONS
from wallet.web.site import Site


@pytest.mark.parametrize(
    ("game", "moves", "last"),
    [
        ("tic-tac-toe", "A1 A2 B1 B2 C1", "WIN"),
        ("tic-tac-toe", "A1 B2 C3 B1 B3 A3 C1 C2 A2", "DRW"),
        ("chess", "f3 e7e5 g4 Qh4#", "WIN"),
        ("go", "Q16 pass pass B+3", "LUZ"),
    ],
)
def test_two_wallets_play_a_whole_game_on_unconfirmed_moves(chain, pair, api, game, moves, last):
    id, height, moves = start(pair, game), chain.height, moves.split()
    sent = [pair[at % 2].move(id[:8].upper(), move) for at, move in enumerate(moves)]
    assert [one.type for one in sent] == ["TMT"] * (len(moves) - 1) + [last]
    pair[len(moves) % 2].accept(id)
    found = api.get(f"/v1/games/{id}")
    assert (found["status"], found["confirmations"], chain.height) == ("finished", 0, height)


def test_the_command_sends_each_of_the_twelve_messages(pair, api, tmp_path):
    long = tmp_path / "conditions.json"
    long.write_text(json.dumps({"rulebook": "r" * 70_000}), encoding="utf-16")
    id = wallet("ann", "new", "gin", "--against", "ben", "--conditions", long)["game_id"]
    wallet("ann", "move", id, "deal")
    wallet("ann", "draw", id, "offer", "--comment", "peace?")
    wallet("ben", "draw", id, "decline")
    wallet("ben", "move", id, "gin", "--claim", "win")
    wallet("ann", "dispute", id)
    wallet("ann", "draw", id, "claim")
    pair[1].dispute(id)
    wallet("ben", "move", id, "last", "--claim", "loss")
    wallet("ann", "accept", id[:10])
    resigned, drawn = start(pair), start(pair)
    wallet("ben", "resign", resigned)
    pair[0].offer_draw(drawn)
    sent = wallet("ben", "draw", drawn, "accept")
    assert sent == {
        "txid": api.get(f"/v1/games/{drawn}")["head"],
        "type": "ATD",
        "game_id": drawn,
        "offer_id": None,
    }
    messages = api.items("/v1/messages")
    assert {one["type"] for one in messages} == set(spec.PLAY) - {"EVD"}
    kinds = {(one["status"], one["frame"], one["bound"]) for one in messages}
    assert kinds == {("accepted", "standard", True)}


def test_the_referee_is_asked_before_anything_is_paid(chain, pair, wallet_of):
    ann, ben = pair
    id, outsider = start(pair), wallet_of("cat", coins=0)
    ann.move(id, "B2")
    before = chain.mempool
    assert refusal(ann.move, id, "B2") == ("out-of-turn", "not your turn: ben to move.")
    assert refusal(ben.move, id, "B2") == ("illegal-move", "illegal move: B2 is taken")
    assert refusal(ben.move, id, "A1", Claim.WIN)[0] == "false-claim"
    assert refusal(ben.move, id, "A1", None, 3)[0] == "stale"
    assert refusal(ben.accept, id)[0] == refusal(ben.accept_draw, id)[0] == "stale"
    assert refusal(ben.claim_time, id)[1] == "false claim: the game has no time control"
    assert refusal(ben.resign, id, "x" * 256)[0] == "too-large"
    assert "no part in that game" in refusal(outsider.resign, id)[1]
    assert refusal(ann.new_game, "chess", [ann.key.public])[0] == "bad-conditions"
    huge = {"x": "x" * 300_000}
    assert refusal(ann.new_game, "gin", [ann.key.public], huge)[0] == "too-large"
    assert chain.mempool == before


def test_mistakes_at_the_command_line_take_one_line(chain, pair):
    id = start(pair)
    for words, expected in [
        (["move", id, "B2"], "say which key with --as: ann, ben"),
        (["move", id, "B2", "--as", "cat"], "no key named cat"),
        (["move", id, "--as", "ann"], "Missing argument 'MOVE'"),
        (["move", id, "B2", "--as"], "'--as' requires an argument"),
        (["move", id, "\x1b[2J", "--as", "ann"], "illegal move"),
        (["new", "ches", "--against=ben", "--as=ann"], "did you mean chess?"),
        (["new", "go", "--against=ben", "--as=ann", "-o", "size=9"], "it takes board-width"),
        (["draw", id], "offer, accept, decline, claim (see `gamechain-wallet draw --help`)"),
        (["show", "xyz"], "is not the id of a game"),
        (["show", "0" * 20], "the index has no game"),
        (["new", "chess", "--as", "ann"], "name your opponent"),
        (["new", "chess", "--against", "nobody", "--as", "ann"], "neither a public key"),
        (["new", "go", "--against=ben", "--as=ann", "--per-move", "soon"], "soon is not a time"),
        (["new", "go", "--against=ben", "--as=ann", "--conditions", "/none"], "No such file"),
    ]:
        assert expected in fails("wallet", *words)
    succeeds("wallet", "--as", "ann", "move", id, "---|-X-|---")


def test_a_prefix_must_be_unique(chain, pair, api):
    firsts = [chain.table().id[0] for _ in range(17)]
    chain.confirm()
    with pytest.raises(GameChainError, match="give more digits"):
        pair[0].move(max(firsts, key=firsts.count), "B2")


def test_a_timeout_is_claimed(chain, pair, api):
    ann, ben = pair
    chain.pass_time(1000)
    words = ["new", "chess", "--against", "ben", "--per-move", "10m", "--as", "ann", "--json"]
    id = json.loads(succeeds("wallet", *words))["game_id"]
    ann.move(id, "e4")
    ben.move(id, "e5")
    chain.confirm()
    chain.pass_time(590)
    assert refusal(ben.claim_time, id)[1].endswith("10 seconds remain")
    chain.pass_time(11)
    assert refusal(ann.claim_time, id)[1].endswith("it is your own clock that runs")
    succeeds("wallet", "claim-time", id, "--as", "ben")
    result = api.get(f"/v1/games/{id}")["result"]
    assert (result["winner"], result["reason"]) == (1, "timeout")


def test_commands_at_once_send_a_move_once(chain, pair, api):
    id = start(pair)
    with ThreadPoolExecutor(4) as pool:
        squares = ["A1", "A1", "B2", "C3"]
        done = list(pool.map(lambda at: command("wallet", "move", id, at, "--as", "ann"), squares))
    assert sorted(one.returncode for one in done) == [0, 1, 1, 1]
    assert sum("not your turn" in one.stderr for one in done) == 3
    assert len(chain.mempool) == 2


def test_a_move_is_not_sent_twice_while_the_index_lags(chain, wallet_of, sync):
    pair = wallet_of("ann"), wallet_of("ben")
    sync()
    id = start(pair)
    sync()
    pair[0].move(id, "A1")
    assert refusal(pair[0].move, id, "B2")[0] == "out-of-turn"
    chain.confirm()
    with pytest.raises(GameChainError, match="start gamechain-indexer, or let it catch up"):
        pair[0].move(id, "B2")
    assert chain.mempool == []


def test_the_wallet_signs_no_txid_that_it_has_not_hashed_itself(chain, pair, monkeypatch):
    """An API that lies could otherwise have a spend's sighash signed as a move."""
    ann, ben = pair
    id = start(pair)
    real, bait = ann.move(id, "A1").txid, "ba" * 32
    download = ben.index.download

    def lying(path, **params):
        return download(path.replace(bait, id), **params).replace(*swap)

    monkeypatch.setattr(ben.index, "download", lying)
    swap = id.encode(), bait.encode()
    with pytest.raises(GameChainError, match="do not make up the game"):
        ben.move(id, "B2")
    swap = real.encode(), bait.encode()
    sent = ben.move(id, "B2")
    raw = chain.rpc.call("getrawtransaction", sent.txid)
    assert real in raw and bait not in raw


def test_show_keeps_text_from_the_chain_off_the_terminal(chain, pair, api):
    table = chain.table(game="\u202egin", auth=None)
    table.move(alice, b"\x1b[2J\x9b\xff\n")
    chain.confirm()
    api.reaches(chain)
    assert succeeds("wallet", "show", table.id) == (
        f'"\\u202egin" {table.id}\n'
        f"{alice.hex[:12]} vs {spec.bob.hex[:12]}\n"
        f"Terms: unranked, no clock, edition 1\nHead: {table.head}\n"
        "Forgeable: this game's signatures do not cover its moves.\n"
        'Moves (1): "\\x1b[2J\\\\x9b\\\\xff\\n"\n'
        f"{spec.bob.hex[:12]} to move. Its rules are unknown here.\n"
    )


def test_an_api_that_is_away_is_told(wallet_of, database):
    with Api(database) as gone:
        pass
    assert "can't reach the API" in fails("wallet", "show", "ab", "--api-url", gone.url)
    with pytest.raises(GameChainError, match="not a reply"):
        wallet_of("ann", coins=0).send("ab", Type.STT)


def test_a_dice_secret_is_stored_before_its_digest_is_sent(chain, pair, api, monkeypatch):
    ann, ben = pair
    id = start(pair, "dice", modulo=1000)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(ann.account, "prepare", lambda *_, **__: 1 / 0)
        ann.move(id, "roll")
    [path] = (ann.folder / "dice").iterdir()
    secret = path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600
    ann.move(id, "roll")
    ben.move(id, "roll")
    chain.confirm()
    path.rename(kept := path.with_name("kept"))
    assert f"restore {path}" in fails("wallet", "move", id, "roll", "--as", "ann")
    kept.rename(path)
    ann.move(id, "roll")
    ben.move(id, "roll")
    game = api.get(f"/v1/games/{id}")
    texts = [move["move"].removeprefix("USERTEXT ") for move in game["moves"][2:]]
    total = sum(int(text, 16) for text in texts) % 1000
    assert (texts[0], game["result"]["outcome"]) == (secret, total)
    assert f"The roll is {total} (rules)" in succeeds("wallet", "show", id)


def test_a_secret_is_not_revealed_to_a_digest_that_was_chosen_after_seeing_it(chain, pair, api):
    ann = pair[0]
    id = ann.new_game("dice", [ann.key.public, alice.key]).game_id
    committed = ann.move(id, "roll").txid
    first = chain.post(alice, spec.reply("TMT", alice, committed, "DIGEST " + "0" * 64))
    chain.confirm()
    ann.move(id, "roll")
    chain.invalidate(1)
    chain.broadcast(chain.rival(first))
    second = chain.post(alice, spec.reply("TMT", alice, committed, "DIGEST " + "1" * 64))
    chain.confirm()
    eventually(lambda: api.has(second) and not api.has(first))
    with pytest.raises(GameChainError, match="could be rigged"):
        ann.move(id, "roll")


def test_long_conditions_that_the_node_stops_halfway_are_finished_later(
    chain, wallet_of, worker, api
):
    ann = wallet_of("ann", coins=1)
    terms = "patience", [ann.key.public], {"rulebook": "r" * 100_000}
    with pytest.raises(GameChainError, match=r"too many unconfirmed.*start it again") as fault:
        ann.new_game(*terms)
    [id] = api.ids(status="setup")
    assert id in str(fault.value) and not isinstance(fault.value, Refused)
    chain.confirm()
    assert [ann.new_game(*terms).game_id] == api.ids(status="playing") == api.ids() == [id]


def test_xiangqi_is_played_and_drawn(pair):
    id = start(pair, "xiangqi")
    pair[0].move(id, "H2-E2")
    assert refusal(pair[1].move, id, "e9e7")[0] == "illegal-move"
    assert "\n2 . C . . C . . . .\n" in succeeds("wallet", "show", id)


def test_a_query_may_stand_in_the_path(pair):
    chess, _ = start(pair, "chess"), start(pair)
    found = pair[0].index.items("/v1/games?game=chess", limit=1)
    assert [game["id"] for game in found] == [chess]


def test_a_click_referees_the_game_once(pair, monkeypatch):
    id, fetched, fetch = start(pair), [], Replay.fetch
    monkeypatch.setattr(Replay, "fetch", lambda *args: fetched.append(fetch(*args)))
    ACTIONS["move"](Site(pair[0]), {"game": id, "head": id, "move": "B2"})
    assert (len(fetched), pair[0].index.get(f"/v1/games/{id}")["plies"]) == (1, 1)
