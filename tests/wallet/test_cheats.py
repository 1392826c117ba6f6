"""Each test plays a cheat out on a real mempool."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tests.support import spec
from tests.support.cheat import Cheat
from tests.support.services import BIN, command, eventually, fails, program, succeeds
from tests.support.spec import mallory
from tests.support.wallets import refusal, wallet
from wallet import Fees

MALLORY = mallory.hex[:12]


@pytest.fixture
def ben(wallet_of, worker):
    return wallet_of("ben")


@pytest.fixture
def against(chain, api, ben):
    return lambda *args, **terms: Cheat(chain, api, ben, *args, **terms)


@pytest.fixture
def seated(tmp_path, stack):
    """Starts `play`, and gives the process and a way to read what it has printed."""

    def sit(id, *words):
        path = tmp_path / "printed"
        with path.open("w") as file:
            command = [BIN / "gamechain-wallet", "play", id, *map(str, words)]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=file, bufsize=0)
        stack.enter_context(process)
        stack.callback(process.kill)
        return process, path.read_text

    return sit


def blunder(cheat, ben):
    cheat.send("f2f3")
    ben.move(cheat.id, "e5")
    cheat.chain.confirm()
    return cheat.send("g2g4")


def test_a_blunder_that_is_taken_back_after_the_mate_forfeits(chain, api, ben, against):
    cheat = against()
    g4 = blunder(cheat, ben)
    assert "no take-back" in refusal(ben.expose, cheat.id)[1]
    ben.move(cheat.id, "Qh4")
    cheat.replace(g4, "e2e4")
    chain.confirm(7)
    told = f"Take-back: {MALLORY} signed the move g4, and replaced it. The evidence forfeits"
    assert told in succeeds("wallet", "games") and told in succeeds("wallet", "show", cheat.id)
    assert wallet("ben", "expose", cheat.id)["type"] == "EVD"
    chain.confirm()
    api.reaches(chain)
    game = cheat.game
    assert (game["result"]["winner"], game["result"]["reason"], game["rated"]) == (
        1,
        "forfeit",
        True,
    )
    assert [player["flags"] for player in game["players"]] == [["signed_two_replies"], []]
    assert "Take-back" not in succeeds("wallet", "show", cheat.id)


def test_a_blunder_that_hung_on_a_draw_offer_is_exposed_with_it(ben, against):
    cheat = against()
    offer = cheat.send("", "PTD")
    g4 = cheat.send("g2g4")
    ben.move(cheat.id, "e5")
    cheat.withdraw(g4)
    cheat.replace(offer, "e2e4")
    assert ben.defend(cheat.id).type == "EVD"
    assert (cheat.game["result"]["reason"], ben.defend(cheat.id)) == ("forfeit", None)


def test_a_reply_is_not_played_against_another_move_than_was_shown(chain, ben, against):
    cheat = against()
    g4 = blunder(cheat, ben)
    shown = succeeds("wallet", "show", cheat.id)
    assert f"Terms: ranked, no clock, edition 2\nHead: {g4.id}\n" in shown
    assert "Unconfirmed, and so not final: the last move (g4)." in shown
    e4 = cheat.replace(g4, "e2e4")
    before = chain.mempool
    for _ in range(2):
        assert "move g4 has been replaced, and the game now ends with" in fails(
            "wallet", "move", cheat.id, "Qh4"
        )
    assert "the game has changed" in fails("wallet", "move", cheat.id, "Qh4", "--head", g4.id[:12])
    assert refusal(lambda: ben.resign(cheat.id, head=g4.id))[0] == "stale"
    assert chain.mempool == before
    sent = succeeds("wallet", "move", cheat.id, "Nf6", "--head", e4.id)
    assert sent.endswith(f" in answer to {MALLORY}'s move e4\n")


def scored(against, ben):
    cheat = against("go", board_width=9)
    cheat.send(";B[]")
    ben.move(cheat.id, "pass")
    return cheat, cheat.send(";RE[W+87.5]", "LUZ")


def test_a_bare_accept_signs_no_claim_that_was_swapped(ben, against):
    cheat, claim = scored(against, ben)
    assert "so not final: the last 2 moves (pass pass), the claim." in succeeds(
        "wallet", "show", cheat.id
    )
    cheat.replace(claim, ";RE[B+0.5]", "WIN")
    assert "(;RE[W+87.5]) has been replaced" in fails("wallet", "accept", cheat.id)
    assert "claims B+0.5" in succeeds("wallet", "show", cheat.id)
    assert "claim of a win (;RE[B+0.5])" in succeeds("wallet", "accept", cheat.id)


@pytest.mark.parametrize("words", [["games"], ["show", "ID", "--json"], ["move", "ID", "pass"]])
def test_wherever_a_claim_was_told_it_counts_as_shown(ben, against, words):
    cheat, claim = scored(against, ben)
    told = command("wallet", *(cheat.id if word == "ID" else word for word in words))
    assert "W+87.5" in told.stdout + told.stderr or claim.id in told.stdout
    cheat.replace(claim, ";RE[B+0.5]", "WIN")
    assert "has been replaced" in refusal(ben.accept, cheat.id)[1]


def test_conditions_that_were_swapped_after_they_were_shown_get_no_move(chain, api, ben):
    text = spec.conditions((spec.bob, mallory)).replace(spec.bob.hex, ben.key.public.hex())
    table = chain.table((mallory,), text[:-1])
    friendly = table.send("STC", mallory, "}", to=table.stt)
    eventually(lambda: api.has(friendly))
    assert "Terms: unranked" in succeeds("wallet", "show", table.id)
    chain.broadcast(chain.rival(friendly))
    ranked = table.send("STC", mallory, ', "ranked": true}', to=table.stt)
    eventually(lambda: api.has(ranked) and not api.has(friendly))
    assert "table has been replaced" in refusal(ben.move, table.id, "B2")[1]


def test_play_signs_no_claim_that_was_swapped_while_it_asked(ben, against, seated):
    cheat, claim = scored(against, ben)
    process, printed = seated(cheat.id)
    eventually(lambda: "Your answer" in printed())
    cheat.replace(claim, ";RE[B+0.5]", "WIN")
    process.stdin.write(b"accept\n")
    eventually(lambda: "Your answer (expose, accept, dispute" in printed())
    assert "the game has changed" in printed() and cheat.game["result"] is None
    process.stdin.write(b"expose\n")
    assert eventually(lambda: cheat.game["result"])["winner"] == 1
    cheat.chain.confirm()
    assert process.wait(60) == 0


def test_an_engine_answers_only_what_it_thought_about_and_exposes_the_rest(ben, against, seated):
    cheat = against()
    first = cheat.send("g2g4")
    process, printed = seated(cheat.id, "--engine", program("stockfish"), "--think", 2)
    eventually(lambda: "A first move makes the game count" in printed())
    second = cheat.replace(first, "e2e4")
    assert eventually(lambda: cheat.game["result"])["reason"] == "forfeit"
    cheat.chain.confirm()
    assert process.wait(60) == 0
    assert [move["txid"] for move in cheat.game["moves"]] == [second.id]


@pytest.mark.parametrize("how", ["rewritten", "sent again"])
def test_a_parent_under_another_txid_gets_the_same_reply(chain, api, ben, against, how):
    cheat = against()
    first = cheat.send("e2e4")
    ben.move(cheat.id, "c5")
    if how == "rewritten":
        chain.mine(spec.rewritten(first))
        api.reaches(chain)
    else:
        cheat.replace(first, "e2e4")
    assert "move c5 by ben is saved, but is not at the node" in succeeds("wallet", "show", cheat.id)
    assert refusal(ben.move, cheat.id, "e5")[0] == "already-replied"
    chain.confirm()
    api.reaches(chain)
    assert api.moves(cheat.table) == ["e2e4", "c7c5"]


def test_play_sends_a_lost_reply_again_and_later_only_to_a_parent_that_is_mined(
    chain, api, ben, against, seated
):
    cheat = against()
    parent = cheat.send("e2e4")
    ben.move(cheat.id, "c5")
    for expected in ("TMT", "TMT", None):
        parent = cheat.replace(parent, "e2e4")
        assert getattr(ben.defend(cheat.id), "type", None) == expected
    _, printed = seated(cheat.id)
    chain.confirm()
    eventually(lambda: "in your defence" in printed())
    assert api.moves(cheat.table) == ["e2e4", "c7c5"]


@pytest.mark.parametrize("answer", ["move", "expose", "resign", "accept"])
def test_nothing_hangs_on_an_aside_that_the_opponent_keeps_unmined(
    chain, api, ben, against, answer
):
    cheat = against()
    g4 = blunder(cheat, ben)
    if answer == "expose":
        ben.move(cheat.id, "Qh4")
        g4 = cheat.replace(g4, "e2e4")
    conceded = cheat.send("", "CCD") if answer == "accept" else None
    chain.confirm()
    cheat.send("", "PTD")
    sent = getattr(ben, answer)(cheat.id, *["Qh4"] * (answer == "move"), head=cheat.game["head"])
    chain.mine(spec.Tx(bytes.fromhex(chain.rpc.call("getrawtransaction", sent.txid))))
    api.reaches(chain)
    assert api.get(f"/v1/messages/{sent.txid}")["previous"] == (conceded or g4).id
    assert api.game(cheat.table, min_confirmations=1)["result"]["winner"] == (answer != "resign")


def test_a_move_behind_a_declined_offer_is_answered_only_once_mined(chain, ben, against):
    cheat = against()
    cheat.send("", "PTD")
    ben.decline_draw(cheat.id)
    cheat.send("g2g4")
    assert refusal(ben.move, cheat.id, "e5")[0] == "unconfirmed"
    chain.confirm()
    assert ben.move(cheat.id, "e5").type == "TMT"


def test_a_move_whose_evidence_would_cost_over_the_cap_is_answered_only_once_mined(
    wallet_of, ben, against
):
    cheat = against("go")
    cheat.send(f";B[dd]C[{'x' * 9000}]")
    assert refusal(wallet_of("ben", fees=Fees(rate=10)).move, cheat.id, "pass")[0] == "unconfirmed"
    assert ben.move(cheat.id, "pass").type == "TMT"


def test_strangers_tables_do_not_hide_a_players_games(chain, ben, against):
    cheat = against()
    blunder(cheat, ben)
    text = spec.conditions((spec.bob, mallory)).replace(spec.bob.hex, ben.key.public.hex())
    spam = [chain.table((spec.stranger,), text) for _ in range(55)]
    eventually(lambda: cheat.api.has(spam[-1].stt))
    for words in ([], ["--my-turn"]):
        assert succeeds("wallet", "games", *words).startswith(cheat.id[:12])


def test_a_move_too_large_to_quote_is_answered_only_once_mined(chain, ben, against):
    cheat = against("go")
    cheat.send(f";B[dd]C[{'x' * 60_000}]")
    assert refusal(ben.move, cheat.id, "pass")[0] == "unconfirmed"
    chain.confirm()
    assert ben.move(cheat.id, "pass").type == "TMT"


def test_the_largest_move_that_is_answered_can_be_quoted(ben, against):
    cheat = against("go")
    large = cheat.send(f";B[dd]C[{'x' * 47_500}]")
    ben.move(cheat.id, "pass")
    cheat.replace(large, ";B[pp]")
    ben.expose(cheat.id)
    assert len(large.raw) > 54_000 and cheat.game["result"]["reason"] == "forfeit"


def test_confirmations_are_waited_for(chain, api, ben, against, seated):
    cheat = against()
    cheat.send("e2e4")
    process, printed = seated(cheat.id, "--confirmations", 2, "--yes")
    eventually(lambda: "Waiting until the last message has 2 confirmations" in printed())
    process.stdin.write(b"c5\nquit\n")
    chain.confirm()
    api.reaches(chain)
    assert cheat.game["plies"] == 1
    chain.confirm()
    eventually(lambda: cheat.game["plies"] == 2)
    assert [move["confirmations"] for move in cheat.game["moves"]] == [2, 0]
    process.kill()
    cheat.send("g1f3")
    with ThreadPoolExecutor() as pool:
        moved = pool.submit(succeeds, "wallet", "move", cheat.id, "d6", "--confirmations", 1)
        while not moved.done():
            chain.confirm()
            with suppress(TimeoutError):
                moved.result(1)
    *_, answered, reply = cheat.game["moves"]
    assert reply["san"] == "d6" and answered["confirmations"] > reply["confirmations"]


def test_play_asks_before_a_first_move_at_a_strangers_table(chain, ben, against):
    control, fen = {"type": "fixed", "seconds-per-move": 300}, "4k3/8/8/8/8/8/8/QQ2K3 b - - 0 1"
    cheat = against(fen=fen, time_control=control, rules_edition=None, max_illegal_moves=1)
    for typed in ("", "no\nKe7\n"):
        asked = succeeds("wallet", "play", cheat.id, input=typed)
    assert f'ranked, 5m a move, edition 1, fen="{fen}", max-illegal-moves=1.\n' in asked
    assert "too short for blocks" in asked and "can take an unmined move back" in asked
    assert chain.mempool == []


def test_an_ambush_is_disputed_at_no_cost(chain, api, ben, against):
    cheat = against(fen="6k1/5ppp/8/8/8/8/8/R3K3 w - - 0 1")
    cheat.send("a1a8")
    ben.dispute(cheat.id)
    chain.confirm()
    api.reaches(chain)
    player = api.get(f"/v1/players/{ben.key.public.hex()}")
    assert (cheat.game["rated"], player["ratings"], player["record"]["games"]) == (False, {}, 0)
    assert cheat.id.encode() not in api.request(f"/v1/players/{player['key']}/archive.car").content


def test_a_prompt_reply_outlasts_a_claim_of_time_that_paid_more(chain, api, ben, against):
    cheat = against(time_control={"type": "fixed", "seconds-per-move": 300})
    cheat.send("e2e4")
    ben.move(cheat.id, "e5")
    chain.confirm()
    move = cheat.send("g1f3")
    # Eleven blocks ten minutes apart, so that each further one moves the median on as much.
    for number in range(13):
        chain.rpc.call("setmocktime", chain.time + 600 * min(number + 1, 6))
        chain.mine(*[move] * (number == 12))
    api.reaches(chain)
    ben.move(cheat.id, "Nc6")
    claim = cheat.table.send("WIN", mallory, to=move, hold=True)
    chain.rpc.call("setmocktime", chain.time + 3600)
    chain.mine(claim)
    chain.confirm()
    api.reaches(chain)
    assert "2 more blocks" in api.message(claim)["detail"]
    assert (cheat.game["status"], cheat.game["plies"]) == ("playing", 4)


def test_new_sets_the_latest_edition_unless_told_and_warns_of_a_short_clock(api, ben):
    words = ["new", "chess", "--against", mallory.hex]
    short = command("wallet", *words, "--per-move", "5m")
    first = succeeds("wallet", *words, "--edition", 1)
    games = [api.get(f"/v1/games/{id.strip()}") for id in (short.stdout, first)]
    assert [game["conditions"]["rules-edition"] for game in games] == [3, 1]
    assert "too short for blocks" in short.stderr
