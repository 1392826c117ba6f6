"""A game counts for a player only once they have set its table or made a move."""

import pytest

from tests.support import spec
from tests.support.spec import alice, bob, carol, mallory
from tests.support.table import X_WINS

MATE_IN_ONE = "6k1/5ppp/8/8/8/8/8/R3K3 w - - 0 1"
DAY = {"type": "absolute", "seconds-per-player": 86400}
HOUR = 3600


@pytest.mark.parametrize("edition", [None, 1, 2])
@pytest.mark.parametrize("answer", [None, "DIS", "ACC"])
def test_an_ambush_costs_its_victim_nothing(desk, edition, answer):
    terms = {"game": "chess", "fen": MATE_IN_ONE, "ranked": True, "rules_edition": edition}
    table = desk.table((mallory, bob), **terms)
    table.move(mallory, "a1a8")
    if answer:
        assert table.send(answer, bob).ruling == "accepted"
    assert table.game.play.result.outcome.winner == 0
    assert (table.game.rated, table.game.consented, table.game.flags(1)) == (False, {0}, [])


@pytest.mark.parametrize(
    "messages", [[("CCD", "")], [("LUZ", "")], [("PTD", ""), ("CCD", "")], [("TMT", "junk")]]
)
def test_a_table_is_declined_at_no_cost(desk, messages):
    table = desk.table(ranked=True, max_illegal_moves=1)
    table.move(alice, X_WINS[0])
    for type, data in messages:
        table.send(type, bob, data)
    assert (table.game.play.result.outcome.winner, table.game.rated) == (0, False)


def test_a_remark_is_no_move(desk):
    table = desk.table(game="go", ranked=True)
    table.moves([";B[aa]", ";C[no, thanks]"])
    table.send("CCD", bob)
    assert not table.game.rated


def test_whoever_sets_a_table_for_others_consents_for_neither(desk):
    stt = desk.post(carol, spec.stt(carol, spec.conditions(ranked=True)))
    desk.post(alice, spec.reply("CCD", alice, stt.id))
    assert desk.referee.threads[bytes.fromhex(stt.id)].consented == set()


@pytest.mark.parametrize("edition", [0, 4, "2", 2.0, True, [2]])
def test_an_unknown_edition_is_bad_conditions(desk, edition):
    assert desk.table(rules_edition=edition).stt.ruling == "bad-conditions"


@pytest.mark.parametrize(("edition", "ruling"), [(1, "accepted"), (2, "false-claim")])
def test_time_before_a_first_move_is_not_charged(desk, edition, ruling):
    table = desk.table(time_control=DAY, rules_edition=edition)
    table.move(alice, X_WINS[0])
    desk.wait(25 * HOUR)
    table.move(bob, X_WINS[1])
    table.move(alice, X_WINS[2])
    desk.wait(23 * HOUR)
    assert table.send("WIN", alice).ruling == ruling


def test_time_after_consent_is_charged(desk):
    table = desk.table(time_control=DAY, rules_edition=2)
    for who, move, hours in zip((alice, bob, alice, bob), X_WINS, (1, 2, 4, 8), strict=False):
        desk.wait(hours * HOUR)
        table.move(who, move)
    assert table.game.play.clock.banks == (19 * HOUR, 16 * HOUR)


@pytest.mark.parametrize(("edition", "standing"), [(1, "claimed/0/timeout"), (2, "aborted")])
def test_before_consent_a_deadline_only_aborts(desk, edition, standing):
    table = desk.table(time_control=DAY, rules_edition=edition)
    table.move(alice, X_WINS[0])
    table.send("PTD", bob)
    desk.wait(25 * HOUR)
    table.send("WIN", alice)
    assert table.standing == standing
