import random

import pytest

from indexer.games import registry
from indexer.games.opaque import Opaque
from indexer.referee import game as game_module
from tests.support import spec
from tests.support.spec import Person, alice, bob, carol, mallory, stranger
from tests.support.table import DRAWN, X_WINS

TRIO = (alice, bob, carol)


@pytest.mark.parametrize("seats", [1, 2, 3, 16])
def test_turns_go_round_the_table(desk, seats):
    table = desk.table([Person(str(seat)) for seat in range(seats)], game="other")
    moves = table.moves(["move"] * (2 * seats + 1))
    assert [(one.seat, one.ply) for one in moves] == [(n % seats, n + 1) for n in range(len(moves))]
    assert table.game.play.turn == 1 % seats


def test_the_first_check_to_fail_gives_the_reason(desk):
    table = desk.table()
    table.move(alice, X_WINS[0])
    truncated = spec.reply("TMT", mallory, table.id, "junk")[:-1]
    rulings = [
        desk.post(mallory, truncated, payer=stranger),
        table.move(mallory, "junk", to=table.stt, payer=stranger),
        table.move(alice, "junk", to=table.stt, payer=stranger),
        table.move(alice, "junk", to=table.stt),
        table.move(alice, "junk"),
        table.move(bob, "junk"),
    ]
    expected = ["malformed", "bad-signature", "unbound", "stale", "out-of-turn", "illegal-move"]
    assert [one.ruling for one in rulings] == expected
    assert all(one.detail and one.root == table.game.id for one in rulings)
    assert table.move(bob, X_WINS[1], to=rulings[-1]).ruling == "parent-rejected"
    assert table.move(bob, X_WINS[1]).ruling == "accepted"


def test_a_move_that_ends_the_game_is_the_claim(desk):
    table = desk.table()
    table.moves(X_WINS)
    assert table.standing == "claimed/0/rules"
    assert table.move(bob, "XXX|OOO|---").ruling == "game-over"
    assert table.send("ACC", alice).ruling == "out-of-turn"
    assert table.game.flags(1) == ["left_lost_game_unsigned"]
    table.send("ACC", bob)
    assert (table.standing, table.game.flags(1)) == ("finished/0/rules", [])
    assert table.send("DIS", bob).ruling == "game-over"


def test_a_claim_that_the_position_does_not_bear_out_changes_nothing(desk):
    table = desk.table()
    table.moves(X_WINS[:4])
    for type, data in [("WIN", "XX-|OOX|---"), ("WIN", ""), ("DRW", X_WINS[4]), ("DRW", "")]:
        assert table.send(type, alice, data).ruling == "false-claim"
    assert (table.standing, table.game.play.position.describe()) == ("playing", X_WINS[3])


def test_a_dispute_changes_the_status_and_not_a_proven_result(desk):
    table = desk.table()
    table.moves(DRAWN[:-1])
    table.send("DRW", alice, DRAWN[-1])
    table.send("DIS", bob)
    assert (table.standing, table.game.flags(1)) == (
        "disputed/draw/rules",
        ["disputed_proven_result"],
    )
    assert table.send("ACC", bob).ruling == "game-over"


@pytest.mark.parametrize(("data", "plies"), [("", 4), ("XX-|OOX|---", 5), (X_WINS[4], 5)])
def test_luz_plays_its_move_if_any_and_gives_up(desk, data, plies):
    table = desk.table()
    table.moves(X_WINS[:4])
    assert table.send("LUZ", bob).ruling == "out-of-turn"
    table.send("LUZ", alice, data)
    assert (table.standing, table.game.plies) == ("claimed/1/concession", plies)
    assert table.game.flags(1) == ["left_won_game_unsigned"]


def test_an_answer_may_name_the_turn_before_the_claim_and_sign_the_claim(desk):
    table = desk.table()
    *earlier, last = table.moves(X_WINS[:4])
    claim = bob.secret.sign(bytes.fromhex(table.send("WIN", alice, X_WINS[4]).id))
    assert table.send("ACC", bob, to=last).ruling == "stale"
    assert table.send("ACC", bob, to=earlier[0], signature=claim).ruling == "bad-signature"
    assert table.send("ACC", bob, to=last, signature=claim).ruling == "accepted"
    assert table.standing == "finished/0/rules"


def test_without_rules_a_claim_needs_everyones_acceptance(desk):
    table = desk.table(TRIO, game="other")
    table.send("WIN", alice, "gin")
    table.send("ACC", carol)
    assert table.standing == "claimed"
    assert table.send("ACC", carol).ruling == "out-of-turn"
    assert table.move(bob, "on").ruling == "game-over"
    table.send("ACC", bob)
    assert table.standing == "finished/0/agreement"


def test_without_rules_play_may_go_on_after_a_dispute(desk):
    table = desk.table(game="other")
    table.send("DRW", alice, "even")
    table.send("DIS", bob)
    assert (table.standing, table.game.flags(1)) == ("disputed", [])
    table.move(bob, "not so")
    assert (table.standing, table.game.play.turn) == ("playing", 0)


def test_with_more_than_two_players_the_rest_play_on(desk):
    table = desk.table((*TRIO, mallory), game="other")
    table.send("CCD", bob)
    assert table.send("PTD", bob).ruling == "out-of-turn"
    table.move(alice, "a")
    table.send("LUZ", carol, "c")
    assert (table.standing, table.game.play.turn) == ("playing", 3)
    table.send("CCD", alice)
    table.send("ACC", mallory)
    assert table.standing == "finished/3/concession"


def test_a_lone_player_has_nobody_to_ask(desk):
    won, lost = (desk.table([alice], game="patience") for _ in range(2))
    won.send("WIN", alice, "out")
    lost.send("CCD", alice)
    assert (won.standing, lost.standing) == ("finished/0/agreement", "finished/none/concession")


def test_a_draw_needs_all_the_others(desk):
    table = desk.table(TRIO, game="other")
    assert table.send("ATD", bob).ruling == "stale"
    offer = table.send("PTD", bob)
    assert table.send("ATD", bob).ruling == "out-of-turn"
    assert table.send("PTD", alice).ruling == "out-of-turn"
    table.send("ATD", alice)
    assert table.standing == "playing"
    table.send("ATD", carol, to=offer)
    assert table.standing == "finished/draw/agreement"


def test_a_player_offers_one_draw_between_two_moves(desk):
    table = desk.table()
    first = table.send("PTD", bob)
    table.send("DTD", alice)
    assert table.send("PTD", bob).ruling == "out-of-turn"
    table.send("PTD", alice)
    assert table.send("ATD", bob, to=first).ruling == "stale"
    table.move(alice, X_WINS[0])
    assert table.send("PTD", bob).ruling == "accepted"


def test_a_move_declines_the_offer_even_if_it_crossed_it(desk):
    table = desk.table()
    offer = table.send("PTD", bob)
    assert table.move(alice, X_WINS[0], to=table.stt).ruling == "accepted"
    assert table.send("ATD", alice, to=offer).ruling == "stale"


@pytest.mark.parametrize(("auth", "raised"), [("transaction", ["signed_two_replies"]), (None, [])])
def test_of_two_replies_the_first_stands(desk, auth, raised):
    table = desk.table(auth=auth)
    table.move(alice, X_WINS[0])
    assert table.move(alice, "-X-|---|---", to=table.stt).ruling == "stale"
    assert table.game.play.position.describe() == X_WINS[0]
    assert table.game.flags(0) == raised


def test_nobody_can_frame_a_player_for_a_second_reply(desk):
    table = desk.table()
    table.move(alice, X_WINS[0])
    table.move(alice, "-X-|---|---", to=table.stt, payer=mallory)
    table.send("PTD", alice, to=table.stt)
    assert table.game.flags(0) == []


@pytest.mark.parametrize("seed", range(10))
def test_a_game_comes_out_the_same_in_any_order_of_mining(desk, seed):
    table = desk.table(how={"hold": True})
    messages = [table.stt, *table.moves(DRAWN), table.send("ACC", bob)]
    desk.submit(*random.Random(seed).sample(messages, len(messages)))
    assert [message.ruling for message in messages] == ["accepted"] * 11
    assert table.standing == "finished/draw/rules"


def test_waiting_replies_are_judged_right_after_their_parent_in_chain_order(desk):
    table = desk.table(how={"hold": True})
    first, answer = table.moves(X_WINS[:2])
    second = table.move(alice, "-X-|---|---", to=table.stt)
    desk.submit(first, second, answer)
    assert {first.ruling, second.ruling, answer.ruling} == {"waiting"}
    desk.submit(table.stt)
    judged = [verdict.envelope.txid.hex() for verdict in desk.order[3:]]
    assert (judged, second.ruling) == ([table.id, first.id, answer.id, second.id], "stale")


def test_thousands_of_waiting_messages_are_released_without_recursion(desk):
    table = desk.table(game="other", auth=None, how={"hold": True})
    desk.submit(*table.moves(["m"] * 2000), table.stt)
    assert table.game.plies == 2000


def test_a_game_holds_so_many_messages(desk, monkeypatch):
    monkeypatch.setattr(game_module, "MAX_MESSAGES", 3)
    moves = desk.table().moves(X_WINS[:3])
    assert [move.ruling for move in moves] == ["accepted", "accepted", "too-large"]


def test_a_play_message_cannot_answer_the_lobby(desk):
    offer = desk.post(alice, spec.lobby("LFG", alice, data="hi"), protocol="lobby")
    assert desk.table().move(alice, X_WINS[0], to=offer).ruling == "bad-reference"


@pytest.mark.parametrize("play", [lambda *_: 1 / 0, lambda *_: Opaque((9,))])
def test_a_bug_in_a_rule_set_rejects_one_message(desk, monkeypatch, play):
    monkeypatch.setitem(registry.rule_sets(), "buggy", type("Buggy", (Opaque,), {"play": play}))
    table = desk.table(game="buggy")
    assert table.move(alice, "x").ruling == "rules-error"
    assert table.send("CCD", alice).ruling == "accepted"
