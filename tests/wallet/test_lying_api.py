"""Whatever an API says, the wallet signs nothing else, and ends with one line."""

import random
from contextlib import suppress
from itertools import count

import pytest
from typer.main import get_command

from indexer import settings
from indexer.errors import GameChainError
from indexer.referee.challenge import Challenge
from tests.support.cheat import Cheat
from tests.support.liar import Liar, altered, places
from tests.support.services import eventually, fails
from tests.support.spec import alice, mallory
from tests.support.wallets import refusal, start
from tests.support.wire import Socks
from wallet import IndexClient, Lobby, Refused, Wallet, cli, client, transport, view
from wallet.client import BadAnswer


@pytest.fixture
def liar(api):
    with Liar(api) as found:
        yield found


@pytest.fixture
def fooled(pair, liar):
    """Ann, with her own node and the liar's API."""
    ann = pair[0]
    return Wallet(ann.key, ann.node, IndexClient(liar.url), ann.folder)


@pytest.mark.parametrize("route", ["/v1/messages?", "/v1/games/", "/v1/"])
def test_resigning_one_game_never_concedes_another(chain, pair, liar, fooled, route):
    first, second = start(pair), start(pair)
    chain.confirm()
    liar.ask = lambda target: target.replace(first, second) if target.startswith(route) else target
    with pytest.raises(GameChainError, match="do not make up the game"):
        fooled.resign(first)
    assert chain.mempool == []


def test_cancelling_one_offer_never_cancels_another(chain, pair, liar, fooled):
    first, second = (Lobby(pair[0]).seek(Challenge(game)).txid for game in ("chess", "go"))
    liar.lie = lambda target, page: (
        altered(page, ("items", 0, "offer_id"), second) if "prefix" in target else page
    )
    with pytest.raises(BadAnswer, match="named another offer"):
        Lobby(fooled).cancel(first)
    assert len(chain.mempool) == 2


@pytest.mark.parametrize("since", ["unmined", "mined", "mined, and its change spent"])
def test_hiding_a_players_move_gets_no_second_reply(
    chain, api, wallet_of, worker, liar, unsplit, since
):
    ben = wallet_of("ben", coins=1)
    cheat = Cheat(chain, api, ben)
    cheat.send("e2e4")
    hidden = ben.move(cheat.id, "e5").txid
    for _ in range(since.count("mined") - since.count("unmined") + since.count("spent")):
        chain.confirm()
        ben.profile("Ben") if "spent" in since else None
    fooled = Wallet(ben.key, ben.node, IndexClient(liar.url), ben.folder)

    def hide(target, page):
        if target.startswith(f"/v1/games/{cheat.id}/messages"):
            page["items"] = [one for one in page["items"] if one["txid"] != hidden]
        return page

    liar.lie = hide
    for _ in range(3):
        with pytest.raises(
            (Refused, BadAnswer), match=r"not your turn|does not show your|had signed"
        ):
            fooled.move(cheat.id, "c5")
        chain.confirm()
    api.reaches(chain)
    replies = [
        one["text"] for one in api.items(f"/v1/games/{cheat.id}/messages") if one["player"] == 1
    ]
    assert replies == ["e7e5"] * (1 + ("spent" in since))
    assert (cheat.game["status"], cheat.game["players"][1]["flags"]) == ("playing", [])


def test_a_claim_that_a_move_is_mined_is_checked_at_the_node(chain, api, pair, liar, fooled):
    cheat = Cheat(chain, api, pair[0], "go")
    cheat.send(f";B[dd]C[{'x' * 60_000}]")

    def deepen(target, page):
        if "/messages?effective" in target:
            page["items"][-1] |= {"height": chain.height, "judged_height": chain.height}
        return page

    liar.lie = deepen
    assert refusal(fooled.move, cheat.id, "pass")[0] == "unconfirmed"


@pytest.mark.parametrize("kind", ["one cursor", "new cursors", "empty pages"])
def test_a_list_that_never_ends_is_given_up(pair, liar, fooled, kind):
    id, numbers = start(pair), count()

    def endless(target, page):
        if "/messages?effective" not in target:
            return page
        cursor = "again" if kind == "one cursor" else str(next(numbers))
        return {"items": [] if kind == "empty pages" else page["items"], "next_cursor": cursor}

    liar.ask, liar.lie = lambda target: target.split("&cursor")[0], endless
    with pytest.raises(BadAnswer, match="goes round, or has no end"):
        fooled.move(id, "B2")


@pytest.mark.parametrize(
    "events",
    [
        b"",
        b"data: {}\n\n",
        b"id: x\nevent: ready\ndata: {}\n\n",
        b"id: 1\nevent: a\ndata: [\n\n",
        b'id: 1\nevent: a\ndata: {"txid": 7}\n\n',
        b"x" * 1_100_000,
    ],
    ids=range(6),
)
def test_ill_formed_events_end_a_watch(pair, liar, fooled, events):
    liar.events = events
    with pytest.raises(BadAnswer):
        next(transport.follow(fooled.index, bytes.fromhex(start(pair))))


def test_an_answer_is_bounded_and_its_words_stay_off_the_terminal(pair, liar, monkeypatch):
    liar.lie = lambda target, answer: (400, {"detail": "\x1b[2J\n" + "x" * 9000})
    line = fails("wallet", "show", "ab", "--api-url", liar.url)
    assert "\\x1b[2J\\n" in line and len(line) < 500
    liar.lie = lambda target, answer: b" " * 3000
    with pytest.raises(BadAnswer, match="an answer with no end"):
        client.ApiConnection(liar.url).fetch("/v1/status", {}, most=2000)


def test_any_field_of_any_answer_may_be_anything(chain, api, pair, liar, monkeypatch, capsys):
    ann, ben = pair
    ben.profile("Ben")
    id = start(pair, time_control={"type": "absolute", "seconds-per-player": 9999})
    ann.move(id, "B2")
    Lobby(ben).join(Lobby(ann).seek(Challenge("chess")).txid)
    chain.confirm()
    api.reaches(chain)
    monkeypatch.setenv(settings.API_URL, liar.url)
    oddities = [
        None,
        True,
        -1,
        2**70,
        1e308,
        "",
        "\x1b\ud800",
        "00",
        "0001-01-01T00:00:00+23:00",
        [],
        [[]],
        {},
    ]
    dice, tried, run = random.Random(11), set(), get_command(cli.app)
    for words in (["show", id], ["--json", "show", id], ["games"], ["list"]):
        seen = {}
        liar.lie = seen.setdefault
        run(["--as", "ann", *words], standalone_mode=False)
        lies = [(target, path) for target, answer in seen.items() for path in places(answer)]
        fresh = [one for one in lies if one not in tried and len(one[1]) < 4]
        for target, path in dice.sample(fresh, min(len(fresh), 40)):
            tried.add((target, path))
            odd = altered(seen[target], path, dice.choice(oddities))
            liar.lie = lambda asked, answer, lie={target: odd}.get: lie(asked, answer)
            with suppress(GameChainError):
                run(["--as", "ann", *words], standalone_mode=False)
    assert len(tried) > 100 and "\x1b" not in capsys.readouterr().out


def test_a_strangers_messages_cost_the_wallet_nothing(chain, api, pair, monkeypatch):
    table = chain.table(game="other", how={"hold": True})
    moves = table.moves("m" * 30)
    chain.mine(table.stt)
    api.reaches(chain)
    looks = []
    monkeypatch.setattr(
        transport, "look", lambda *args: looks.append(view.look(*args)) or looks[-1]
    )
    views = transport.follow(pair[0].index, bytes.fromhex(table.id))
    next(views)
    chain.mine(*moves, *(table.move(mallory, "junk", to=table.stt) for _ in range(50)))
    api.reaches(chain)
    last = table.move(alice, "last", hold=False)
    eventually(lambda: next(views).head == last.id)
    assert len(looks) <= 3 and len(looks[-1].messages) == 32


def test_the_api_is_reached_through_a_socks_proxy(api, worker, monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "http_proxy", "HTTP_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with Socks(api.port) as socks:
        monkeypatch.setenv("ALL_PROXY", f"socks5h://127.0.0.1:{socks.port}")
        assert IndexClient("http://index.invalid").status().network == "regtest"
    assert socks.asked == [("index.invalid", 80)]
    assert "can't reach the API" in fails("wallet", "list", "--api-url", "http://index.invalid")
    monkeypatch.setenv("ALL_PROXY", "gopher://127.0.0.1:1")
    assert "must look like socks5h" in fails("wallet", "list", "--api-url", "http://index.invalid")
