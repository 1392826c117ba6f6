import pytest

from tests.support.spec import alice, bob, carol, stranger
from tests.support.table import X_WINS

FIXED = {"type": "fixed", "seconds-per-move": 100}
ABSOLUTE = {"type": "absolute", "seconds-per-player": 100}


def test_the_waiting_player_claims_once_the_time_has_run_out(desk):
    table = desk.table(time_control=FIXED, ranked=True)
    table.moves(X_WINS[:2])
    desk.time += 100
    assert table.send("WIN", bob).ruling == "false-claim"
    desk.time += 1
    assert table.standing == "playing"
    assert table.send("WIN", alice).ruling == "false-claim"
    table.send("WIN", bob)
    assert (table.standing, table.game.rated) == ("claimed/1/timeout", True)
    assert "lost_on_time" in table.game.flags(0)


@pytest.mark.parametrize(("control", "ruling"), [(FIXED, "false-claim"), (ABSOLUTE, "accepted")])
def test_only_absolute_time_adds_up(desk, control, ruling):
    table = desk.table(time_control=control)
    desk.time += 60
    table.moves(X_WINS[:2])
    desk.time += 60
    assert table.send("WIN", bob).ruling == ruling


def test_a_late_move_stands_if_it_comes_before_the_claim(desk):
    table = desk.table(time_control=FIXED)
    desk.time += 1000
    table.move(alice, X_WINS[0])
    assert table.send("WIN", bob, to=table.stt).ruling == "stale"


def test_offers_and_remarks_buy_no_time(desk):
    table = desk.table(game="go", time_control=FIXED)
    table.moves([";B[aa]", ";W[bb]"])
    desk.time += 101
    table.move(alice, ";C[hmm]")
    table.send("PTD", alice)
    assert table.send("WIN", bob).ruling == "accepted"


def test_against_a_player_who_never_came_the_game_is_aborted(desk):
    table = desk.table(time_control=FIXED, ranked=True)
    table.move(alice, X_WINS[0])
    desk.time += 101
    table.send("WIN", alice)
    assert (table.standing, table.game.rated, table.game.flags(1)) == ("aborted", False, [])
    assert table.move(bob, X_WINS[1]).ruling == "game-over"


def test_the_clock_runs_for_whoever_must_answer_an_unproven_claim(desk):
    table = desk.table(game="other", time_control=FIXED)
    table.moves("ab")
    table.send("DRW", alice, "c")
    desk.time += 101
    table.send("WIN", alice)
    assert table.standing == "claimed/0/timeout"


def test_at_a_larger_table_the_late_player_drops_out(desk):
    table = desk.table((alice, bob, carol), game="other", time_control=FIXED)
    table.moves("abcd")
    desk.time += 101
    table.send("WIN", alice)
    assert (table.standing, table.game.play.turn) == ("playing", 2)
    assert table.send("WIN", alice).ruling == "false-claim"


def test_without_a_clock_there_is_no_timeout(desk):
    table = desk.table()
    desk.time += 10**9
    assert table.send("WIN", bob).ruling == "out-of-turn"


@pytest.mark.parametrize(
    ("auth", "standing"), [("transaction", "finished/1/forfeit"), (None, "playing")]
)
def test_illegal_moves_forfeit_a_bound_game(desk, auth, standing):
    table = desk.table(auth=auth, max_illegal_moves=2)
    table.move(alice, "junk")
    table.move(alice, "forged", payer=stranger)
    table.move(bob, "out of turn")
    table.moves(X_WINS[:2])
    assert table.standing == "playing"
    assert table.move(alice, "junk").ruling == "illegal-move"
    assert table.standing == standing


@pytest.mark.parametrize(
    ("edition", "blocks", "ruling"),
    [(1, 1, "accepted"), (2, 1, "false-claim"), (2, 2, "false-claim"), (2, 3, "accepted")],
)
def test_a_claim_of_time_leaves_the_reply_three_blocks(desk, edition, blocks, ruling):
    table = desk.table(time_control=FIXED, rules_edition=edition)
    desk.wait(10, blocks=50)
    table.moves(X_WINS[:2])
    desk.wait(600, blocks)
    assert table.send("WIN", bob).ruling == ruling


def test_a_draw_offer_does_not_start_the_three_blocks_again(desk):
    table = desk.table(time_control=FIXED, rules_edition=2)
    table.moves(X_WINS[:2])
    desk.wait(600)
    table.send("PTD", alice)
    assert table.send("WIN", bob).ruling == "accepted"


@pytest.mark.parametrize(
    ("edition", "standing", "lost"),
    [(1, "claimed/1/timeout", True), (2, "claimed/draw/timeout", False)],
)
def test_a_bare_king_does_not_win_on_time(desk, edition, standing, lost):
    terms = {"fen": "4k3/8/8/8/8/8/8/Q3K3 w - - 0 1", "time_control": FIXED, "ranked": True}
    table = desk.table(game="chess", rules_edition=edition, **terms)
    table.moves(["a1a2", "e8e7"])
    desk.wait(600)
    table.send("WIN", bob)
    assert (table.standing, table.game.rated) == (standing, True)
    assert ("lost_on_time" in table.game.flags(0)) == lost
