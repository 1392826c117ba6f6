from concurrent.futures import ThreadPoolExecutor

import pytest

from indexer.errors import GameChainError
from indexer.referee.challenge import Challenge, FirstTurn
from tests.support import spec
from tests.support.services import command, eventually, fails, succeeds
from tests.support.spec import alice
from tests.support.wallets import refusal, start, wallet
from wallet import Lobby
from wallet.lobby import settle


def test_two_strangers_get_into_a_game(pair, wallet_of, api):
    wallet_of("cat")
    terms = ["--ranked", "--per-move", "1d", "--first", "me", "--rating", "1500~300"]
    terms += ["--expires", "2d", "-o", "board-width=9", "--comment", "hi\x1b[2J"]
    offer = wallet("ann", "seek", "Go", *terms)["offer_id"]
    unwanted = wallet("cat", "join", offer[:8], "--comment", "me!")["txid"]
    expiry = api.get(f"/v1/lobby/{offer}")["challenge"]["expires_at"]
    assert succeeds("wallet", "list", "go") == (
        f"{offer[:12]}  open  ann (unrated)  go, ranked, board-width=9, 1d 0:00:00 a move, "
        f'challenger first, for 1500~300, until {expiry}: "hi\\x1b[2J"\n'
        f'  reply {unwanted[:12]}  pending  cat (unrated)  says "me!"\n'
    )
    with ThreadPoolExecutor() as pool:
        joined = pool.submit(wallet, "ben", "join", offer, "--wait")
        eventually(lambda: len(api.get(f"/v1/lobby/{offer}")["replies"]) == 2)
        assert "2 pending replies" in fails("wallet", "accept", offer, "--as", "ann")
        wallet("ann", "reject", unwanted)
        id = wallet("ann", "accept", offer)["game_id"]
        assert joined.result()["game_id"] == id
    pair[0].move(id, "E5")
    pair[1].move(id, "C3")
    [listed] = api.items("/v1/lobby", game_id=id, state="accepted", player=pair[0].key.public.hex())
    assert [reply["state"] for reply in listed["replies"]] == ["rejected", "accepted"]
    assert (listed["game"]["plies"], listed["game"]["ranked"]) == (2, True)
    assert listed["game"]["clocks"]["control"] == {"type": "fixed", "seconds-per-move": 86400}
    assert len(api.items(f"/v1/lobby/{offer}/messages")) == 5
    assert succeeds("wallet", "list") == "No offers.\n"


def test_an_offer_can_be_cancelled_or_expire(chain, pair, api):
    ann, ben = map(Lobby, pair)
    cancelled = ann.seek(Challenge("chess")).txid
    expiring = ann.seek(Challenge("chess", expires=chain.time + 500)).txid
    reply = ben.join(cancelled)
    with pytest.raises(GameChainError, match="replied to that offer already"):
        ben.join(cancelled)
    assert refusal(ben.cancel, cancelled)[0] == "bad-signature"
    wallet("ann", "cancel", cancelled)
    with pytest.raises(GameChainError, match="your reply is lapsed"):
        ben.await_game(reply)
    assert refusal(ann.accept, reply.txid) == ("offer-closed", "the offer is cancelled")
    chain.pass_time(501)
    with pytest.raises(GameChainError, match="has expired"):
        ben.join(expiring)
    states = {
        state: api.ids("/v1/lobby", state=state) for state in ("open", "expired", "cancelled")
    }
    assert states == {"open": [], "expired": [expiring], "cancelled": [cancelled]}
    assert api.ids() == []


def test_real_ratings_are_shown_and_settle_the_first_turn_and_the_handicap(chain, pair, api):
    ann, ben = pair
    id = start(pair, "go", ranked=True)
    ann.move(id, "D4")
    ben.move(id, "Q16")
    ben.resign(id)
    chain.confirm()
    offer = Lobby(ann).seek(Challenge("go", options={"handicap": -1})).txid
    reply = Lobby(ben).join(offer)
    shown = api.get(f"/v1/lobby/{offer}")
    assert (shown["rating"]["rating"], shown["replies"][0]["rating"]["rating"]) == (
        1662.31,
        1337.69,
    )
    Lobby(ann).accept(reply.txid)
    game = api.get(f"/v1/games/{Lobby(ben).await_game(reply)}")
    assert game["players"][0]["key"] == ben.key.public.hex()
    assert (game["conditions"]["handicap"], game["turn"]) == (3, 1)


@pytest.mark.parametrize(
    ("first", "lead", "size", "seats", "stones"),
    [
        (FirstTurn.AUTOMATIC, -250, 19, [b"me", b"you"], 2),
        (FirstTurn.AUTOMATIC, 150, 19, [b"you", b"me"], 0),
        (FirstTurn.AUTOMATIC, 5000, 19, [b"you", b"me"], 9),
        (FirstTurn.AUTOMATIC, 5000, 8, [b"you", b"me"], 4),
        (FirstTurn.CHALLENGER, 500, 19, [b"me", b"you"], 0),
    ],
)
def test_automatic_terms(first, lead, size, seats, stones):
    challenge = Challenge("go", first_turn=first, options={"handicap": -1, "board-width": size})
    players, options = settle(challenge, b"me", b"you", lead)
    assert (players, options["handicap"]) == (seats, stones)


def test_an_accept_that_died_after_setting_the_table_sets_no_second_one(pair, api, monkeypatch):
    ann, ben = map(Lobby, pair)
    reply = ben.join(ann.seek(Challenge("chess")).txid)
    broadcast = pair[0].broadcast
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(
            pair[0], "broadcast", lambda m, *rest: broadcast(m, *rest) if m.type == "STT" else 1 / 0
        )
        ann.accept(reply.txid)
    assert [ann.accept(reply.txid).game_id] == api.ids()


def test_a_table_that_departs_from_the_offer_is_pointed_out(chain, pair, api):
    offer = chain.lobby("LFG", alice, data="play go first=you")
    eventually(lambda: api.has(offer))
    reply = Lobby(pair[1]).join(offer.id)
    terms = spec.conditions(game="go", komi=-99).replace(spec.bob.hex, pair[1].key.public.hex())
    link = f"gc:{chain.table(data=terms).id}"
    chain.post(alice, spec.lobby("ACC", alice, reply.txid, link), protocol="lobby")
    with pytest.raises(GameChainError, match="departs from the offer in komi, players"):
        Lobby(pair[1]).await_game(reply)


def answered_with(chain, api, contender, text, players, **terms):
    offer = chain.lobby("LFG", alice, data=text)
    eventually(lambda: api.has(offer))
    reply = Lobby(contender).join(offer.id)
    conditions = spec.conditions(players, "go", **terms)
    table = chain.table(data=conditions.replace(spec.bob.hex, contender.key.public.hex()))
    chain.post(alice, spec.lobby("ACC", alice, reply.txid, f"gc:{table.id}"), protocol="lobby")
    return reply


@pytest.mark.parametrize(
    ("players", "terms", "changed"),
    [
        ((spec.bob, alice), {"handicap": 9}, "handicap"),
        ((alice, spec.bob), {"handicap": 0}, "players"),
        ((spec.carol, alice), {"handicap": 0}, "players"),
        ((spec.bob, alice), {"handicap": 0, "black_stones": ["aa"]}, "black-stones"),
    ],
)
def test_seat_and_handicap_are_held_to_the_ratings(chain, pair, api, players, terms, changed):
    reply = answered_with(chain, api, pair[1], "play go hc=-1", players, **terms)
    with pytest.raises(GameChainError, match=f"departs from the offer in {changed}:"):
        Lobby(pair[1]).await_game(reply)


def test_an_acceptance_for_no_table_ends_the_wait(chain, pair, api, monkeypatch):
    monkeypatch.setattr("wallet.transport.PATIENCE_SECONDS", 0.5)
    offer = chain.lobby("LFG", alice, data="play go")
    eventually(lambda: api.has(offer))
    reply = Lobby(pair[1]).join(offer.id)
    chain.post(alice, spec.lobby("ACC", alice, reply.txid, "gc:" + "ab" * 32), protocol="lobby")
    with pytest.raises(GameChainError, match="which is no finished table"):
        Lobby(pair[1]).await_game(reply)


def test_join_gives_the_terms_and_warns_of_a_short_clock(chain, pair, api):
    offer = chain.lobby("LFG", alice, data="play go ranked move=300 komi=0")
    eventually(lambda: api.has(offer))
    told = command("wallet", "join", offer.id, "--as", "ben").stderr
    assert told.startswith(
        "Terms: go, ranked, 5m a move, edition not stated (3 by default), komi=0\nA clock of 5m"
    )


def test_an_offers_text_is_never_32_bytes(pair, api):
    challenge = Challenge("chess", comment="x" * 19)
    assert len(challenge.write()) == 32
    assert len(api.get(f"/v1/lobby/{Lobby(pair[0]).seek(challenge).txid}")["text"]) == 33


def test_an_offer_of_a_game_that_cannot_be_played_is_not_posted(chain, pair):
    challenge = Challenge("go", options={"board-width": 99})
    assert refusal(Lobby(pair[0]).seek, challenge)[0] == "bad-conditions"
    assert "holds 120 characters" in fails(
        "wallet", "seek", "go", "--comment=" + "x" * 120, "--as=ann"
    )
    assert chain.mempool == []


def test_a_table_that_is_swapped_after_it_was_checked_gets_no_move(chain, pair, api):
    ben = pair[1]
    offer = chain.lobby("LFG", alice, data="play tic-tac-toe")
    eventually(lambda: api.has(offer))
    reply = Lobby(ben).join(offer.id)
    text = spec.conditions((spec.bob, alice)).replace(spec.bob.hex, ben.key.public.hex())
    table = chain.table(data=text[:-1])
    fair = table.send("STC", alice, "}", to=table.stt)
    chain.post(alice, spec.lobby("ACC", alice, reply.txid, f"gc:{table.id}"), protocol="lobby")
    assert Lobby(ben).await_game(reply) == table.id
    chain.broadcast(chain.rival(fair))
    ranked = table.send("STC", alice, ', "ranked": true}', to=table.stt)
    eventually(lambda: api.has(ranked) and not api.has(fair))
    assert "table has been replaced" in refusal(ben.move, table.id, "B2")[1]
