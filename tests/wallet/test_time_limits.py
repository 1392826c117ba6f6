"""A challenge's limits on the reply and on the first move."""

import pytest

from indexer.errors import GameChainError
from indexer.referee.clock import TimeControl
from tests.support.services import fails
from tests.support.spec import alice, bob
from tests.support.table import X_WINS
from tests.support.wallets import refusal, wallet
from wallet import Challenge, Lobby

DAY = {"type": "absolute", "seconds-per-player": 86400}
LIMITED = {"rules-edition": 2, "time-control": DAY, "first-move-seconds": 600}


@pytest.mark.parametrize(("moves", "claimant"), [(0, bob), (1, alice)])
def test_a_late_first_move_aborts_the_game(desk, moves, claimant):
    table = desk.table(**LIMITED)
    table.moves(X_WINS[:moves])
    desk.wait(600, blocks=1)
    assert table.send("WIN", claimant).reason == "false-claim"
    desk.wait(1, blocks=1)
    assert table.send("WIN", claimant).reason == "false-claim", "it needs three blocks too"
    desk.wait(0, blocks=1)
    assert (table.send("WIN", claimant).reason, table.standing) == (None, "aborted")


def test_the_limit_ends_with_the_first_move_and_takes_nothing_from_the_bank(desk):
    table = desk.table(**LIMITED)
    desk.wait(500)
    table.moves(X_WINS[:2])
    assert table.game.play.clock.deadlines == (desk.time + 86400 - 500, None)


def test_the_first_edition_ignores_the_limit_and_the_second_wants_a_clock_for_it(desk):
    table = desk.table(**LIMITED | {"rules-edition": 1})
    desk.wait(601)
    assert table.send("WIN", bob).reason == "false-claim"
    for change in ({"first-move-seconds": "soon"}, {"time-control": None}):
        assert desk.table(**LIMITED | change | {"rules-edition": 1}).stt.reason is None
        assert desk.table(**LIMITED | change).stt.reason == "bad-conditions"


def test_a_reply_lapses_and_a_contender_who_never_moves_is_marked(pair, chain, api):
    ann, ben = pair

    def pass_time(seconds):
        chain.confirm()
        chain.pass_time(seconds)
        api.reaches(chain)

    def flags():
        return wallet("ann", "ratings", "--player", "ben")["items"][0]["flags"]

    seek = "seek", "chess", "--first", "opponent", "--first-move", "1h"
    assert "needs a clock" in fails("wallet", *seek, "--as", "ann")
    offer = wallet("ann", *seek, "--per-move", "3d")["offer_id"]
    sent = Lobby(ben).join(offer, "hello", seconds=600)
    pass_time(700)
    [reply] = api.get(f"/v1/lobby/{offer}")["replies"]
    assert reply["text"].endswith(" # hello")
    with pytest.raises(GameChainError, match="has expired"):
        Lobby(ann).accept(sent.txid)
    with pytest.raises(GameChainError, match="is lapsed"):
        Lobby(ben).await_game(sent)

    wallet("ben", "join", offer, "--expires", "1h")
    id = Lobby(ann).accept(offer).game_id
    clock = TimeControl("fixed", 60)
    declined = Lobby(ann).seek(Challenge("chess", time_control=clock)).offer_id
    Lobby(ben).join(declined)
    ben.resign(Lobby(ann).accept(declined).game_id)
    ann.new_game("chess", [ben.key.public, ann.key.public], {"time-control": clock.as_json()})
    pass_time(3000)
    assert refusal(ann.claim_time, id)[0] == "false-claim"
    assert "failed-to-make-first-move" not in flags()
    pass_time(700)
    ann.claim_time(id)
    assert api.get(f"/v1/games/{id}")["status"] == "aborted"
    assert flags()["failed-to-make-first-move"] == 1
