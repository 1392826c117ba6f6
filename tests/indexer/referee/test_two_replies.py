"""Whoever signs two replies forfeits, and nobody else can be made to."""

import random

import pytest

from indexer.referee import penalties
from tests.support import spec
from tests.support.spec import alice, bob, carol, mallory
from tests.support.table import X_WINS

OTHER_OPENING = "-X-|---|---"
FLAG = "signed_two_replies"


def flagged(table):
    return [seat for seat in range(len(table.players)) if FLAG in table.game.flags(seat)]


def taken_back(desk, **terms):
    """White signed g4, saw the mate, and had e4 mined instead."""
    table = desk.table(**{"game": "chess", "rules_edition": 2, "ranked": True} | terms)
    *_, before = table.moves(["f2f3", "e7e5"])
    blunder = table.move(alice, "g2g4", to=before, hold=True)
    table.move(alice, "e2e4")
    return table, blunder


def test_evidence_of_a_take_back_forfeits_the_game(desk):
    table, blunder = taken_back(desk)
    evidence = table.expose(bob, blunder)
    assert (evidence.ruling, evidence.rates) == ("accepted", True)
    assert (table.standing, flagged(table)) == ("finished/1/forfeit", [0])


def test_a_second_reply_that_is_mined_forfeits_too(desk):
    table, blunder = taken_back(desk)
    desk.submit(blunder)
    assert (blunder.ruling, table.standing, flagged(table)) == ("stale", "finished/1/forfeit", [0])


def test_in_the_first_edition_it_only_raises_the_flag(desk):
    table, blunder = taken_back(desk, rules_edition=None)
    assert table.expose(bob, blunder).ruling == "accepted"
    assert (table.standing, flagged(table)) == ("playing", [0])
    assert table.move(bob, "d7d5").ruling == "accepted"


def test_after_a_result_it_only_raises_the_flag(desk):
    table, blunder = taken_back(desk)
    table.send("CCD", bob)
    assert table.expose(bob, blunder).ruling == table.send("ACC", alice).ruling == "accepted"
    assert (table.standing, flagged(table)) == ("finished/0/concession", [0])


def test_a_forgeable_game_takes_no_evidence(desk):
    table, blunder = taken_back(desk, auth=None)
    assert table.expose(bob, blunder).ruling == "false-claim"
    desk.submit(blunder)
    assert table.standing == "playing"


def test_a_swapped_claim_is_two_replies(desk):
    table = desk.table(game="go", rules_edition=2)
    *_, passed = table.moves([";B[]", ";W[]"])
    shown = table.send("LUZ", alice, ";RE[W+87.5]", to=passed, hold=True)
    table.send("WIN", alice, ";RE[B+0.5]")
    table.expose(bob, shown)
    assert (table.standing, table.game.play.claim) == ("finished/1/forfeit", None)


def test_another_type_with_the_same_move_differs(desk):
    table = desk.table(rules_edition=2)
    table.move(alice, X_WINS[0])
    table.send("LUZ", alice, X_WINS[0], to=table.stt)
    assert table.standing == "finished/1/forfeit"


def test_a_move_that_hung_on_the_cheats_own_asides_is_shown_with_them(desk):
    table = desk.table(game="go", rules_edition=2)
    offer = table.send("PTD", alice, to=table.stt, hold=True)
    remark = table.move(alice, ";C[hm]", to=offer, hold=True)
    hidden = table.move(alice, ";B[aa]", to=remark, hold=True)
    table.move(alice, ";B[dd]")
    for broken in ([hidden], [offer, hidden], [offer, remark], [remark, offer, hidden]):
        assert table.expose(bob, *broken).ruling == "false-claim"
    table.expose(bob, offer, remark, hidden)
    assert table.standing == "finished/1/forfeit"


def test_a_reply_to_an_offer_that_the_accuser_took_back_is_no_evidence(desk):
    table = desk.table(rules_edition=2)
    offer = table.send("PTD", bob, to=table.stt, hold=True)
    reply = table.move(alice, OTHER_OPENING, to=offer, hold=True)
    table.move(alice, X_WINS[0])
    assert table.expose(bob, offer, reply).ruling == "false-claim"


def innocent(table, standing):
    def send(type, data, **how):
        return table.send(type, alice, data, **{"to": table.stt, "hold": True} | how)

    elsewhere = table.venue.table(game="go", label=1)
    return {
        "the reply that stands": standing,
        "the same again": send("TMT", ";B[dd]"),
        "a rewritten txid": spec.rewritten(standing.tx),
        "an illegal move": send("TMT", ";W[aa]"),
        "a false claim": send("WIN", ";B[aa]"),
        "a remark": send("TMT", ";C[hm]"),
        "a draw offer": send("PTD", ""),
        "a copied signature": send("TMT", ";B[aa]", payer=mallory),
        "another's signature": send("TMT", ";B[aa]", signature=bob.secret.sign(bytes(32))),
        "a reply to a replaced move": send("TMT", ";B[aa]", to="ab" * 32),
        "a move of another game": send("TMT", ";B[aa]", to=elsewhere.stt),
        "a move out of turn": send("TMT", ";B[aa]", to=standing),
        "the accuser's own move": table.move(bob, ";B[aa]", to=table.stt, hold=True),
    }


def test_an_honest_player_is_never_made_to_forfeit(desk, monkeypatch):
    monkeypatch.setattr(penalties, "MAX_EVIDENCE", 100)
    table = desk.table(game="go", rules_edition=2)
    quotes = innocent(table, table.move(alice, ";B[dd]"))
    table.move(bob, ";W[pp]")
    for what, quote in quotes.items():
        assert table.expose(bob, quote).ruling == "false-claim", what
    desk.submit(*list(quotes.values())[3:], quotes["the same again"])
    assert (table.standing, flagged(table)) == ("playing", [])


@pytest.mark.parametrize("edition", [1, 2])
def test_the_same_move_mined_twice_raises_no_flag(desk, edition):
    table = desk.table(rules_edition=edition)
    table.move(alice, X_WINS[0])
    again = table.move(alice, X_WINS[0], to=table.stt)
    assert (again.ruling, again.effective, flagged(table)) == ("stale", edition == 1, [])
    table.move(alice, OTHER_OPENING, to=table.stt)
    assert flagged(table) == [0]


def test_a_move_that_was_rejected_before_a_dispute_is_no_evidence_after_it(desk):
    table = desk.table(game="go", rules_edition=2)
    table.moves([";B[]", ";W[]"])
    table.send("WIN", alice, ";RE[B+1]")
    early = table.move(alice, ";B[aa]")
    table.send("DIS", bob)
    table.move(alice, ";B[bb]")
    assert (early.ruling, table.expose(bob, early).ruling) == ("game-over", "false-claim")


@pytest.mark.parametrize("edition", [1, 2])
def test_a_claim_of_time_is_no_reply_once_the_turn_has_come_round(desk, edition):
    control = {"type": "fixed", "seconds-per-move": 1}
    table = desk.table(
        (alice, bob, carol), game="other", time_control=control, rules_edition=edition
    )
    left = table.send("CCD", alice)
    table.move(bob, "b")
    table.send("WIN", bob, to=left)
    assert (table.standing, flagged(table)) == ("playing", [])


def test_at_a_larger_table_the_rest_play_on(desk):
    table = desk.table((alice, bob, carol), game="other", rules_edition=2)
    table.moves("ab")
    hidden = table.move(alice, "x" * 500, to=table.stt, hold=True)
    table.expose(carol, hidden)
    assert (table.standing, table.game.play.active) == ("playing", {1, 2})
    assert table.move(carol, "c").ruling == "accepted"


@pytest.mark.parametrize("data", [b"", b"junk", bytes(60), b"\x01" * 5000])
def test_what_is_no_transaction_is_a_false_claim(desk, data):
    table, blunder = taken_back(desk)
    assert table.send("EVD", bob, data).ruling == "false-claim"
    assert table.send("EVD", bob, blunder.tx.raw[:-1] + data[:2]).ruling == "false-claim"


def test_each_player_has_so_much_evidence_examined(desk):
    table, blunder = taken_back(desk)
    rulings = [table.send("EVD", alice, "junk").ruling for _ in range(9)]
    assert rulings == ["false-claim"] * 8 + ["too-large"]
    assert table.expose(bob, blunder, payer=mallory).ruling == "unbound"
    assert table.expose(bob, blunder, to=table.stt).ruling == "stale"
    assert table.expose(bob, blunder).ruling == "accepted"


@pytest.mark.parametrize("seed", range(3))
def test_any_position_of_a_long_game_is_judged_as_it_stood(desk, seed):
    """A point is free exactly until its stone is played, and some moves are too long to keep."""
    dice = random.Random(seed)
    table = desk.table(game="go", rules_edition=2)
    points = [x + y for x in "acegikmoqs" for y in "acegikmoqs"]
    nodes = [f";{'BW'[at % 2]}[{point}]" for at, point in enumerate(points)]
    moves = table.moves([node + f"C[{'x' * dice.choice([1] * 20 + [99])}]" for node in nodes])
    at = dice.randrange(2, 99, 2)
    table.move(alice, f";B[{points[at - 1]}]", to=moves[at - 1])
    assert table.standing == "playing"
    table.move(alice, f";B[{points[at + 1]}]", to=moves[at - 1])
    assert table.standing == "finished/1/forfeit"
