"""The wallet acts on the mined game, and what it spends by itself is bounded."""

import asyncio
import json
import threading
from decimal import Decimal
from itertools import count

import pytest

from gateways.host.funds import Budget, GuestKeys
from gateways.host.matchmaker import GuestTerms, Matchmaker
from indexer.node.backend import NodeRefusal
from indexer.node.rpc import NodeUnavailable
from indexer.text import as_name, quoted
from tests.support import spec
from tests.support.cheat import Cheat
from tests.support.opponent import CLOCK, HOUR
from tests.support.services import command, eventually, fails, program, succeeds
from tests.support.spec import mallory
from tests.support.wallets import refusal, start
from wallet import Fees, Lobby
from wallet.alerts import Alerts
from wallet.client import games_of
from wallet.engines.player import engine_player
from wallet.session import Player
from wallet.terminal.player import TerminalPlayer
from wallet.view import look
from wallet.web.site import Site


@pytest.fixture
def ben(wallet_of, worker):
    return wallet_of("ben")


@pytest.fixture
def cheat(chain, api, ben):
    """It is ben's second move in the mined game, and his hour runs."""
    found = Cheat(chain, api, ben, time_control=CLOCK)
    found.send("f2f3")
    ben.move(found.id, "e5")
    found.last = found.send("a2a3")
    found.mine()
    return found


@pytest.fixture
def engine(stack):
    """Gives one turn of the loop of `play --engine`, which says whether the engine stays."""

    def sit(wallet, id, command=None):
        session = wallet.game_session(view := look(wallet.index, bytes.fromhex(id)))
        player = stack.enter_context(engine_player(command or program("stockfish"), view, 0.01))

        def step():
            session.refresh()
            return session.step(player)

        return step

    return sit


def paid_by(wallet, chain):
    with wallet.account.locked():
        return [txid.hex() for txid in wallet.account.outbox.saved if txid.hex() in chain.mempool]


def fee_of(chain, txid):
    return chain.rpc.call("getmempoolentry", txid)["fees"]["base"] * 10**8


def seating(ben, *players, **terms):
    """Conditions in which bob stands for ben."""
    return spec.conditions(players, **terms).replace(spec.bob.hex, ben.key.public.hex())


def at_a_terminal(ben):
    return TerminalPlayer(Alerts(ben.index, ben.folder, {ben.key.public: "ben"}, None), True)


def node_is_away(*_):
    raise NodeUnavailable("the node is away")


@pytest.mark.parametrize("mover", ["command", "engine"])
def test_an_unmined_concession_does_not_stop_a_move(chain, ben, cheat, engine, mover):
    conceded = cheat.send("", "CCD")
    shown = succeeds("wallet", "games", "--my-turn")
    assert "In the mined game it is your move, and your clock runs (1h left)" in shown
    assert [cheat.id] == [
        one["id"] for one in json.loads(succeeds("wallet", "games", "--my-turn", "--json"))["items"]
    ]
    if mover == "command":
        succeeds("wallet", "move", cheat.id, "Nc6")
        assert "the game is over" in fails("wallet", "move", cheat.id, "Nf6")
    else:
        assert engine(ben, cheat.id)()
    assert succeeds("wallet", "games", "--my-turn") == "No games.\n"
    cheat.withdraw(conceded)
    cheat.mine()
    chain.pass_time(2 * HOUR)
    claim = cheat.send("", "WIN", to=cheat.last)
    assert (cheat.api.ruling(claim), cheat.game["plies"]) == ("stale", 4)


@pytest.mark.parametrize(("type", "words"), [("CCD", ["accept"]), ("PTD", ["draw", "accept"])])
def test_accepting_what_is_unmined_warns_that_the_clock_runs_on(ben, cheat, type, words):
    cheat.send("", type)
    done = command("wallet", words[0], cheat.id, *words[1:])
    assert done.returncode == 0 and "your clock runs (1h left)" in done.stderr
    assert ben.move(cheat.id, "Nc6").type == "TMT"


def test_accepting_an_unmined_ending_never_signs_another_that_is_mined(chain, api, ben):
    text = seating(ben, mallory, spec.carol, spec.bob, game="poker", time_control=CLOCK)
    table = chain.table((mallory,), text)
    last = table.send("WIN", mallory, "a royal flush", to=table.stt)
    chain.confirm()
    for type, who in [("DIS", spec.carol), ("CCD", spec.carol), ("CCD", mallory)]:
        last = table.send(type, who, "", to=last)
    eventually(lambda: api.has(last))
    assert api.game(table)["result"]["winner"] == 2
    assert "another ending" in refusal(ben.accept, table.id)[1]
    assert "claim of a win" in ben.dispute(table.id).answered


@pytest.mark.parametrize("confirmations", [1, 6])
def test_confirmations_never_outlast_the_clock(chain, cheat, confirmations):
    cheat.send("", "PTD")
    words = "--confirmations", confirmations
    assert "your clock runs meanwhile" in fails("wallet", "draw", cheat.id, "accept", *words)
    assert "move a3" in succeeds("wallet", "move", cheat.id, "Nc6", *words)


def test_an_engine_that_starts_under_an_unmined_concession_is_told_the_rules(
    chain, api, ben, engine, tmp_path
):
    cheat = Cheat(chain, api, ben, "go", seat=1, time_control=CLOCK, board_width=5, ko="superko")
    cheat.send("", "CCD")
    script = tmp_path / "gnugo"
    script.write_text(f'echo "$@" > {tmp_path}/flags; exec {program("gnugo")} --mode gtp "$@"')
    assert engine(ben, cheat.id, f"sh {script}")()
    assert "superko" in (tmp_path / "flags").read_text()


def test_a_move_that_the_node_has_dropped_stops_no_clock(chain, api, ben, cheat):
    move = ben.move(cheat.id, "Nc6")
    chain.rpc.call("setmocktime", chain.time + 1000 * HOUR)
    chain.post(spec.stranger, b"Only a new transaction makes the node drop old ones.")
    eventually(lambda: cheat.game["head"] != move.txid)
    cheat.send("", "CCD")
    assert cheat.id[:12] in succeeds("wallet", "games", "--my-turn")


def test_a_claim_that_an_unmined_forfeit_hides_is_listed_however_old(chain, api, ben):
    cheat = Cheat(chain, api, ben, "go", time_control=CLOCK, board_width=5)
    cheat.send(";B[]")
    passed = ben.move(cheat.id, "pass")
    cheat.send(";RE[B+1]", "WIN")
    cheat.mine()
    start((ben,), "counting")
    cheat.send(";B[aa]", to=passed.txid)
    assert cheat.game["result"]["reason"] == "forfeit"
    assert cheat.id in [one.id for one in games_of(ben.index, ben.key.public, 1)]


def test_a_prompt_says_when_its_question_has_been_overtaken(ben, cheat, monkeypatch):
    ben.move(cheat.id, "Nc6")
    cheat.send("", "PTD")
    session, player, told = ben.game_session(cheat.id), at_a_terminal(ben), threading.Event()
    player.tell, prompts = lambda text: "press Enter" in text and told.set(), []

    def press_enter(prompt):
        prompts.append(prompt)
        assert len(prompts) == 1
        cheat.send("b2b3")
        assert told.wait(20)
        return ""

    monkeypatch.setattr("builtins.input", press_enter)
    monkeypatch.setattr("wallet.terminal.player._DEFENCE_SECONDS", 0.1)
    session.refresh()
    assert session.step(player) and "decline" in prompts[0]


def test_play_waits_out_a_node_that_is_away(chain, api, ben, cheat, monkeypatch):
    cheat.send("", "CCD")
    ben.move(cheat.id, "Nc6")
    ben.accept(cheat.id)
    chain.mine()
    api.reaches(chain)
    view = look(ben.index, bytes.fromhex(cheat.id))
    monkeypatch.setattr(ben.account.backend, "in_mempool", node_is_away)
    assert ben.game_session(view).step(at_a_terminal(ben))


def test_the_page_bumps_a_move_that_a_reorg_has_unmined(chain, api, ben, cheat):
    site, move = Site(ben), ben.move(cheat.id, "Nc6")
    cheat.mine()
    site.defend()
    chain.invalidate(1)
    chain.mine(), chain.mine()
    api.reaches(chain)
    eventually(lambda: cheat.game["head"] == move.txid)
    site.defend()
    assert len(paid_by(ben, chain)) == 2


def test_a_draw_offer_that_comes_and_goes_holds_up_no_move(ben, cheat):
    offer = cheat.send("", "PTD")
    succeeds("wallet", "show", cheat.id)
    cheat.replace(offer, "again", "PTD")
    cheat.withdraw(cheat.sent)
    assert ben.move(cheat.id, "Nc6").type == "TMT"


@pytest.mark.parametrize("answered", [False, True])
def test_time_is_claimed_from_a_player_whose_move_is_unmined(chain, api, ben, cheat, answered):
    ben.move(cheat.id, "Nc6")
    cheat.mine()
    cheat.send("g2g4")
    if answered:
        ben.move(cheat.id, "d5")
    chain.pass_time(10 * HOUR)
    api.reaches(chain)
    assert "Clocks: " + mallory.hex[:12] + " 0:00:00" in succeeds("wallet", "show", cheat.id)
    claim = ben.claim_time(cheat.id)
    assert refusal(ben.claim_time, cheat.id)[0] == "game-over"
    chain.mine(spec.Tx(bytes.fromhex(chain.rpc.call("getrawtransaction", claim.txid))))
    api.reaches(chain)
    assert (cheat.game["result"]["winner"], cheat.game["result"]["reason"]) == (1, "timeout")


def test_an_engine_stays_until_a_forfeit_is_mined(chain, api, ben, engine):
    cheat = Cheat(chain, api, ben, time_control=CLOCK)
    first, step = cheat.send("g2g4"), engine(ben, cheat.id)
    step()
    second = cheat.replace(first, "e2e4")
    assert step() and cheat.game["result"]["reason"] == "forfeit" and step()
    third = cheat.replace(second, "e2e4")
    assert step() and len(paid_by(ben, chain)) == 2
    cheat.mine(third)
    assert step()
    cheat.mine()
    assert not step() and cheat.game["result"]["reason"] == "forfeit"


def test_confirmations_count_from_a_forfeit_too(chain, ben, cheat):
    session = ben.game_session(cheat.id, confirmations=2)
    cheat.send("e2e4", to=cheat.id)
    for is_deep in (False, True):
        cheat.mine()
        session.refresh()
        assert (cheat.game["result"]["reason"], session.is_over) == ("forfeit", is_deep)


def test_an_engine_pays_for_no_refusal_of_a_draw(chain, ben, cheat, engine):
    step = engine(ben, cheat.id)
    step()
    offer = cheat.send("", "PTD")
    for number in range(3):
        step()
        offer = cheat.replace(offer, f"{number}", "PTD")
    assert len(paid_by(ben, chain)) == 1


@pytest.mark.parametrize(("type", "data"), [("TMT", "b2b3"), ("CCD", "")])
def test_an_answer_to_what_was_replaced_is_paid_again_only_once_that_is_mined(
    chain, ben, cheat, engine, type, data
):
    engine(ben, cheat.id)()
    cheat.mine()
    sent = cheat.send(data, type)
    for _ in range(3):
        assert engine(ben, cheat.id)()
        sent = cheat.replace(sent, data, type)
    assert len(paid_by(ben, chain)) == 1
    cheat.mine(sent)
    engine(ben, cheat.id)()
    assert len(paid_by(ben, chain)) == 2


def test_an_engine_pays_for_only_one_concession_that_is_withdrawn(chain, ben, cheat, engine):
    step = engine(ben, cheat.id)
    for move in ("b2b3", "h2h3"):
        step()
        conceded = cheat.send("", "CCD")
        step()
        cheat.replace(conceded, move)
    assert len(paid_by(ben, chain)) == 3


def test_the_host_pays_for_only_one_table_whose_reply_is_withdrawn(chain, api, ben, tmp_path):
    keys, budget = GuestKeys("test", ben, tmp_path, 1), Budget(tmp_path / "spent", 10**9, 1)
    matchmaker = Matchmaker(tmp_path, keys, budget, GuestTerms("test", 60))
    matchmaker.seat = lambda *_: None
    seek = matchmaker.seek("chess", "guest", print, None)
    asyncio.run(seek._advertise())

    def tables_after(tx, is_there=True):
        eventually(lambda: bool(api.has(tx)) == is_there)
        asyncio.run(seek._follow_offer())
        return len(api.get("/v1/games")["items"])

    def reply():
        return chain.post(mallory, spec.lobby("WTP", mallory, seek._state.offer), protocol="lobby")

    first = reply()
    assert tables_after(first) == 1
    chain.broadcast(chain.rival(first))
    assert tables_after(first, is_there=False) == 1
    second = reply()
    assert tables_after(second) == 1
    chain.confirm()
    api.reaches(chain)
    assert tables_after(second) == 2


def test_the_budget_holds_across_restarts_and_stops_no_move_by_hand(
    chain, wallet_of, cheat, engine
):
    frugal = wallet_of("ben", fees=Fees(budget=500))
    engine(frugal, cheat.id)()
    cheat.send("b2b3")
    reason, text = refusal(engine(wallet_of("ben", fees=Fees(budget=500)), cheat.id))
    assert reason == "budget" and "budget of 500: raise --budget" in text
    assert len(paid_by(frugal, chain)) == 1 and frugal.move(cheat.id, "h6")


def test_a_running_wallet_bumps_before_the_deadline_and_within_its_budget(
    chain, api, wallet_of, cheat
):
    ben = wallet_of("ben", fees=Fees(rate=1, budget=4000))
    move, session, spent = ben.move(cheat.id, "Nc6"), ben.game_session(cheat.id), []
    for _ in range(4):
        for _ in range(2):
            session.refresh()
            session.step(Player())
        spent.append(sum(fee_of(chain, id) for id in paid_by(ben, chain) if id != move.txid))
        chain.mine()
        api.reaches(chain)
    assert spent[0] == 0 and len(paid_by(ben, chain)) == 4 and spent == sorted(set(spent))
    assert spent[1] > 2 * 330 and spent[-1] <= 4000 and move.txid in chain.mempool


def test_a_bump_pays_only_for_what_the_clock_needs(chain, api, ben, cheat):
    needed, session = ben.move(cheat.id, "Nc6"), ben.game_session(cheat.id)
    cheat.send("b2b3")
    later = ben.move(cheat.id, "h6")
    chain.mine()
    api.reaches(chain)
    session.refresh()
    session.step(Player())
    [bump] = {*paid_by(ben, chain)} - {needed.txid, later.txid}
    assert chain.rpc.call("getmempoolancestors", bump) == [needed.txid]


def test_a_bump_counts_although_a_relay_says_that_it_was_refused(chain, api, wallet_of, cheat):
    ben = wallet_of("ben", fees=Fees(rate=1, budget=2400))
    move, session = ben.move(cheat.id, "Nc6"), ben.game_session(cheat.id)
    send = ben.account.backend.send

    def send_and_deny(raw):
        send(raw)
        raise NodeRefusal("node", "no")

    ben.account.backend.send = send_and_deny
    for _ in range(6):
        chain.mine()
        api.reaches(chain)
        session.refresh()
        session.step(Player())
    assert 0 < sum(fee_of(chain, id) for id in paid_by(ben, chain) if id != move.txid) <= 2400


def test_a_timed_move_pays_for_two_blocks_and_says_if_there_is_no_estimate(
    chain, api, ben, cheat, wallet_of, caplog
):
    wallet_of("ben").offer_draw(cheat.id)
    assert caplog.text.count("no fee estimate") == 1
    rates = {2: Decimal("0.0002"), 6: Decimal("0.00005")}
    hurried = wallet_of("ben")
    batch = hurried.node.batch
    hurried.node.batch = lambda method, calls: (
        [{"feerate": rates[blocks]} for [blocks] in calls]
        if method == "estimatesmartfee"
        else batch(method, calls)
    )
    daily = Cheat(chain, api, ben, time_control=CLOCK | {"seconds-per-move": 24 * HOUR})
    daily.send("e2e4")
    urgent, usual = (fee_of(chain, hurried.move(one.id, "a6").txid) for one in (cheat, daily))
    assert 20 * 325 < urgent < 20 * 345 and 5 * 325 < usual < 5 * 345
    assert caplog.text.count("no fee estimate") == 1


def test_costs_are_quoted(wallet_of, ben):
    wallet_of("ann")
    new = command("wallet", "new", "chess", "--against", "ann", "--as", "ben", "--fee-rate", 5)
    assert "330 vB (1,650 satoshis)" in new.stderr and "27,751 vB (138,755 satoshis" in new.stderr
    seek = command("wallet", "seek", "chess", "--as", "ben")
    join = command("wallet", "join", seek.stdout.strip(), "--as", "ann")
    for done in (seek, join):
        assert "27,751 vB" in done.stderr and "it has no estimate" in done.stderr


@pytest.mark.parametrize("through", ["node", "relay"])
def test_an_unconfirmed_deposit_is_named(ben, wallet_of, remote, relay, through):
    ann = wallet_of("ann", coins=0) if through == "node" else remote("ann", relay.url, coins=0)
    ben.pay(ann.key.address("regtest"), 50_000)
    assert "a deposit of 50,000 is unconfirmed" in refusal(start, (ann, ben))[1]
    told = succeeds("wallet", "balance", "--as", "ann", env=getattr(ann, "env", None))
    assert "0.00050000 BTC more is an unconfirmed deposit" in told
    assert "deposit" not in succeeds("wallet", "balance", "--as", "ben")


def test_one_coin_is_split_ahead_of_a_long_run_of_unmined_moves(chain, remote, relay):
    ann = remote("ann", relay.url, coins=1)
    id = ann.new_game("counting", [ann.key.public]).txid
    chain.confirm()
    for number in range(27):
        ann.move(id, f"{number}")
    assert ann.balance().coins == 8 and len(chain.mempool) == 27


@pytest.mark.parametrize("checked_by", ["lobby", "show", "engine"])
def test_consent_is_to_the_bytes_that_were_checked(chain, api, ben, checked_by):
    offer = chain.lobby("LFG", mallory, data="play chess first=you")
    eventually(lambda: api.has(offer))
    reply = Lobby(ben).join(offer.id)
    text = seating(ben, spec.bob, mallory, game="chess")
    table = chain.table((mallory,), text[:-1])
    friendly = table.send("STC", mallory, "}", to=table.stt)
    eventually(lambda: api.has(friendly))
    words = "play", table.id, "--engine", program("stockfish"), "--think", 0.01, "--yes"
    if checked_by == "show":
        succeeds("wallet", "show", table.id)
    else:
        payload = spec.lobby("ACC", mallory, reply.txid, f"bitcoin-gc:{table.id}")
        accepted = chain.post(mallory, payload, protocol="lobby")
        eventually(lambda: api.has(accepted))
    if checked_by == "lobby":
        assert Lobby(ben).await_game(reply) == table.id
    chain.broadcast(chain.rival(friendly))
    table.send("STC", mallory, ', "ranked": true}', to=table.stt)
    chain.confirm()
    api.reaches(chain)
    expected = "first move" if checked_by == "engine" else "replaced, and is now ranked"
    assert expected in fails("wallet", *words)
    if checked_by != "engine":
        assert "not the terms that you saw" in succeeds("wallet", "show", table.id)
        assert "table has been replaced" in refusal(ben.move, table.id, "e4")[1]
    succeeds("wallet", "play", table.id, "--yes", input="e4\n")
    assert chain.mempool == []
    succeeds("wallet", "play", table.id, input="yes\ndraw\nquit\n")
    assert ben.move(table.id, "e4")


def test_terms_that_were_swapped_away_for_the_check_are_not_agreed_to(chain, api, ben):
    table = chain.table((mallory,), seating(ben, spec.bob, mallory, game="chess")[:-1])

    def complete(ending, instead_of=None):
        if instead_of:
            chain.broadcast(chain.rival(instead_of))
        part = table.send("STC", mallory, ending, to=table.stt)
        eventually(lambda: api.has(part))
        return part

    ranked = complete(', "ranked": true}')
    succeeds("wallet", "games")
    friendly = complete("}", ranked)
    Lobby(ben).check_table(look(ben.index, bytes.fromhex(table.id)))
    complete(', "ranked": true}', friendly)
    assert "table has been replaced" in refusal(ben.move, table.id, "e4")[1]


def test_a_short_id_does_not_pass_to_a_table_that_has_replaced_the_one_shown(chain, api, ben):
    shown = chain.table((mallory,), seating(ben, spec.bob, mallory, game="chess"))
    eventually(lambda: api.has(shown.stt))
    succeeds("wallet", "show", prefix := shown.id[0])
    ranked = spec.stt(mallory, seating(ben, spec.bob, mallory, game="chess", ranked=True))
    scripts = spec.standard(ranked, "play")
    tries = (spec.transaction(*chain.spent[shown.id], scripts, fee=fee) for fee in count(10**5))
    other = chain.broadcast(next(one for one in tries if one.id.startswith(prefix)))
    eventually(lambda: api.has(other) and not api.has(shown.stt))
    assert "another table" in refusal(ben.move, prefix, "e4")[1]
    assert "another table" in fails("wallet", "play", prefix, "--yes")
    assert ben.move(other.id, "e4")


def test_a_table_with_a_copied_signature_is_no_consent(chain, api, ben):
    id = start((ben,), "counting")
    stt = look(ben.index, bytes.fromhex(id)).messages[0].message
    text = spec.conditions((spec.bob, mallory), auth=None).replace(spec.bob.hex, stt.key.hex())
    sizes = bytes([len(stt.signature)]) + len(text).to_bytes(2, "big")
    payload = b"\x01\x01" + stt.key + stt.label + sizes + stt.signature + text.encode()
    forged = chain.post(mallory, payload)
    eventually(lambda: api.has(forged))
    assert "Play on these terms?" in succeeds("wallet", "play", forged.id)


def test_a_dice_secret_is_revealed_only_against_mined_digests(chain, api, ben):
    cheat = Cheat(chain, api, ben, "dice", seat=1)
    ben.move(cheat.id, "roll")
    cheat.mine()
    digest = cheat.send(f"DIGEST {'a' * 64}")
    assert refusal(ben.move, cheat.id, "roll") == (
        "unconfirmed",
        "a digest is not mined, and could be withdrawn once your secret is out: wait for a block",
    )
    cheat.withdraw(digest)
    cheat.send(f"DIGEST {'a' * 64}")
    cheat.mine()
    assert ben.move(cheat.id, "roll").type == "TMT"


def test_a_dice_secret_is_kept_from_a_player_whose_leaving_is_unmined(chain, api, ben):
    table = chain.table((mallory,), seating(ben, spec.bob, mallory, spec.carol, game="dice"))
    eventually(lambda: api.has(table.stt))
    digest = table.send("TMT", mallory, f"DIGEST {'a' * 64}", to=ben.move(table.id, "roll").txid)
    chain.confirm()
    left = table.send("CCD", spec.carol, "", to=digest)
    eventually(lambda: api.has(left))
    assert refusal(ben.move, table.id, "roll")[0] == "unconfirmed"
    chain.confirm()
    assert ben.move(table.id, "roll")


def test_a_strangers_words_pass_for_no_terms_address_or_rating(chain, api, ben):
    address = ben.key.address("regtest")
    texts = [
        "chess, unranked, 1:00:00 a move",
        'play chess ranked unranked=true rules-edition="3, no clock" # , unranked',
    ]
    chain.lobby("PRO", mallory, data=json.dumps({"name": f"ben ({address}) (2850)"}))
    for text in texts:
        chain.lobby("LFG", mallory, data=text)
    cheat = Cheat(chain, api, ben, "chess, unranked")
    listed, shown = succeeds("wallet", "list"), succeeds("wallet", "show", cheat.id)
    assert f'  "ben ({address}) (2850)" (' in listed and f'says "{texts[0]}"' in listed
    assert 'ranked, "unranked"=true, rules-edition="3, no clock": ", unranked"' in listed
    assert shown.startswith(f'"chess, unranked" {cheat.id}\n"ben (')


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        *((name, name) for name in ("ann", "Carlsen, Magnus", "O'Neil", "r2", "柯洁")),
        *((name, f'"{name}"') for name in ("ben wins", "Ann 2850", "ann (x)", "m" * 34)),
        ('a" (x', r'"a\" (x"'),
        ("a\u201d b\u02ba", r'"a\u201d b\u02ba"'),
        ("a''", "\"a'\\'\""),
        ("A" + " " * 60 + "B", '"A B"'),
    ],
)
def test_a_name_is_quoted_unless_it_is_plainly_one(name, shown):
    assert as_name(name) == shown
    assert quoted(name)[1:-1].replace('\\"', "").count('"') == 0
