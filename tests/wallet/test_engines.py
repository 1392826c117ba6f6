"""Engines at games that the wallet's referee holds in memory. test_live.py plays on a chain."""

import json
import os
import shlex
import subprocess
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import psutil
import pytest

from indexer.errors import GameChainError
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.play import CLAIM_TYPES
from tests.indexer.games.test_go_counting import B2_DEAD, HANDICAP, HANDICAP_WALLS, WALLS
from tests.support.services import eventually, program
from wallet.engines.player import EngineFailed, engine_player, require_playable
from wallet.funds.keys import Key
from wallet.funds.transactions import Coin, message_outputs, spend
from wallet.seat import Seat
from wallet.tables import compose
from wallet.view import Replay
from wallet.web.opponent import require_engine

KEYS = Key.generate(), Key.generate()
CHINESE = {"rules": "chinese", "komi": 7.5}

# It answers by a command's first word. A list holds the answer of each run of the program.
SCRIPT = r"""
import json, os, sys, time
answers, log = json.loads(sys.argv[1]), open(sys.argv[2], "a+", buffering=1)
log.seek(0)
run = log.read().count("pid ")
print("pid", os.getpid(), file=log)
def say(text):
    if isinstance(text, list):
        text = text[min(run, len(text) - 1)]
    if text == "CRASH":
        sys.exit("out of memory")
    if text == "HANG":
        if child := os.fork():
            print("child", child, file=log)
        time.sleep(600)
    os.write(2, answers.get("stderr", "").encode() * 20000)
    text = answers.get("noise", "") + text + "\n\n"
    os.write(1, text.replace("\n", answers.get("newline", "\n")).encode("latin-1"))
say(answers.get("banner", ""))
for line in sys.stdin:
    log.write(line)
    say(answers.get(line.split()[0], answers["other"]))
"""
UCI = {"uci": "uciok", "isready": "readyok", "go": "bestmove e2e4", "other": ""}
KNOWN = "= genmove\nfinal_status_list\ntime_settings\ntime_left\nset_free_handicap"
GTP = {"protocol_version": "= 2", "list_commands": KNOWN, "genmove": "= C3", "other": "="}
USUAL = {"chess": UCI, "go": GTP}
MOVE = {"chess": ("go", "e2e4"), "go": ("genmove", "C3")}


class Scripted:
    def __init__(self, log):
        self.log = log
        log.touch()

    def __call__(self, game, **answers):
        answers = json.dumps(USUAL[game] | answers)
        return shlex.join([sys.executable, "-S", "-c", SCRIPT, answers, str(self.log)])

    @property
    def heard(self):
        return self.log.read_text().splitlines()

    def is_gone(self):
        for line in self.heard:
            if line.startswith(("pid ", "child ")):
                with suppress(psutil.NoSuchProcess):
                    if psutil.Process(int(line.split()[1])).status() != psutil.STATUS_ZOMBIE:
                        return False
        return True


@pytest.fixture
def scripted(tmp_path, monkeypatch):
    monkeypatch.setattr("wallet.engines.engine._QUIT_SECONDS", 0.2)
    monkeypatch.setattr("wallet.engines.uci._OVERRUN_SECONDS", 0)
    engine = Scripted(tmp_path / "log")
    yield engine
    eventually(engine.is_gone)


def table(game, moves="", **options):
    size = {"board-width": 9} if game == "go" else {}
    replay = Replay()
    [stt] = compose(KEYS[0], game, [key.public for key in KEYS], size | options)
    replay.add([carried(stt, KEYS[0])])
    id = replay.messages[0].txid
    for move in moves.split():
        play = replay.game(id).play
        if move == "dispute":
            type, data, seat = Type.DIS, b"", 1 - play.claim.seat
        else:
            data, seat = play.position.read(move), play.turn
            type = CLAIM_TYPES[play.position.claim_for(data)]
        replay.add([carried(Message(Protocol.PLAY, type, replay.game(id).head, data), KEYS[seat])])
    return replay.view(id)


def carried(message, key):
    return spend(key, [Coin(bytes(32), 0, 10**6)], message_outputs(message, key), 0)


class Session:
    """In the place of the session of the seat that must act, it notes what would be paid for."""

    def __init__(self, view):
        self.view, self.sent = view, []
        self.seat = Seat(view, view.players[min(view.game.play.actors)], Path(os.devnull), [])

    def visit(self, pin):
        return nullcontext()

    def move(self, move):
        self.sent.append(move)

    def send(self, type):
        self.sent.append({Type.ACC: "accept", Type.DIS: "dispute", Type.CCD: "resign"}[type])


def answer(command, view, think=0.01, timeout=60):
    session = Session(view)
    with engine_player(command, view, think, timeout) as player:
        try:
            player.act(session)
        except EngineFailed:
            assert not session.sent
            raise
    [sent] = session.sent
    return sent


@pytest.mark.parametrize(
    ("game", "said", "reason"),
    [
        *(
            ("chess", f"bestmove {move}", f"`{move}`")
            for move in ("0000", "(none)", "e2e5", "draw")
        ),
        ("chess", "bestmove resign", "no legal move"),
        ("chess", "bestmove", "gave nothing"),
        ("chess", "CRASH", "status 1 at `.+`, after printing `out of memory`"),
        *(("go", f"= {move}", "no legal move") for move in ("", "E5", "Z9", "W+R", ";B[]")),
        ("go", "? resign", "refused `genmove B`"),
        ("go", "CRASH", "status 1 at `genmove B`"),
    ],
)
def test_a_failure_sends_nothing(scripted, game, said, reason):
    view = table(game, "E5 pass" if game == "go" else "")
    with pytest.raises(EngineFailed, match=reason.replace("(", r"\(").replace(")", r"\)")):
        answer(scripted(game, **{MOVE[game][0]: said}), view)


@pytest.mark.parametrize("game", USUAL)
def test_an_engine_that_crashes_once_is_restarted(scripted, game):
    command, move = MOVE[game]
    assert answer(scripted(game, **{command: ["CRASH", USUAL[game][command]]}), table(game)) == move


@pytest.mark.parametrize("game", USUAL)
@pytest.mark.parametrize("at_start", [True, False])
def test_a_hung_engine_is_timed_out_and_ended_with_its_children(scripted, game, at_start):
    command = scripted(game, **{"banner" if at_start else MOVE[game][0]: "HANG"})
    with pytest.raises(EngineFailed, match=r"no answer to `.+` within [0-9.]+ s"):
        answer(command, table(game), timeout=0.2)


def test_a_hung_engine_does_not_outlive_a_wallet_that_is_killed(scripted):
    code = "import sys; from wallet.engines.player import *; require_playable(*sys.argv[1:], {})"
    command = scripted("chess", banner="HANG")
    with subprocess.Popen([sys.executable, "-c", code, command, "chess"]) as wallet:
        try:
            eventually(lambda: len(scripted.heard) == 2)
            assert not scripted.is_gone()
        finally:
            wallet.kill()


@pytest.mark.parametrize("game", USUAL)
def test_banners_noise_and_crlf_are_passed_over(scripted, game):
    noisy = {"banner": "= Caf\xe9 1.0 =\n\nLoading", "noise": "=== busy ===\n", "stderr": "busy\n"}
    assert answer(scripted(game, newline="\r\n", **noisy), table(game)) == MOVE[game][1]


def test_a_uci_engine_gets_the_clock_and_is_stopped_if_it_overruns(scripted):
    view = table("chess", "e4", **{"time-control": {"type": "absolute", "seconds-per-player": 900}})
    assert answer(scripted("chess", go="", stop="bestmove e7e5 ponder 0000"), view) == "e7e5"
    told = ["position startpos moves e2e4", "go wtime 900000 btime 900000 movetime 10", "stop"]
    assert scripted.heard[-4:-1] == told


def test_stockfish_castles_in_chess960():
    view = table("chess", variant="chess960", fen="4rkr1/4p1p1/8/8/8/8/8/6KR w H - 0 1")
    assert answer(program("stockfish"), view, 0.1) == "g1h1"


@pytest.mark.parametrize(
    ("control", "think", "told"),
    [
        ({"type": "absolute", "seconds-per-player": 200}, None, ("200 0 0", "B 200 0")),
        ({"type": "absolute", "seconds-per-player": 86400}, 2, ("86400 0 0", "B 40 0")),
        ({"type": "fixed", "seconds-per-move": 40}, None, ("0 40 1", "B 20 1")),
        (None, 5, ("0 5 1", "B 5 1")),
    ],
)
def test_a_gtp_engine_gets_the_clock(scripted, control, think, told):
    answer(scripted("go"), table("go", **{"time-control": control} if control else {}), think)
    assert scripted.heard[-4:-2] == [f"time_settings {told[0]}", f"time_left {told[1]}"]


@pytest.mark.parametrize(
    ("knows", "rules", "told", "komi"),
    [
        ("kata-set-rules", "chinese", '"POSITIONAL","scoring":"AREA","tax":"NONE"', "4.5"),
        ("kata-set-rules", "japanese", '"TERRITORY","tax":"SEKI","suicide":false', "0.5"),
        ("kgs-rules", "chinese", "kgs-rules chinese", "0.5"),
        ("kgs-rules", "aga", "kgs-rules chinese", "-0.5"),
        ("kgs-rules", "japanese", "kgs-rules japanese", "0.5"),
        ("undo", "aga", "set_free_handicap C7 G7 C3 G3", "3.5"),
    ],
)
def test_a_gtp_engine_gets_the_rules_and_the_compensation_once(scripted, knows, rules, told, komi):
    command = scripted("go", list_commands=f"{KNOWN}\n{knows}", genmove="= resign")
    assert answer(command, table("go", rules=rules, handicap=4, ko="superko")) == "resign"
    assert told in scripted.log.read_text() and f"komi {komi}" in scripted.heard


def test_gnu_go_gets_the_rules_as_flags_and_area_rules_after_a_dispute(tmp_path):
    log = tmp_path / "log"
    script = f'echo "$@" >> {log}; exec {program("gnugo")} --mode gtp "$@"'
    view = table("go", f"{WALLS} B+9 dispute", rules="japanese", ko="superko")
    answer(shlex.join(["sh", "-c", script, "sh"]), view)
    assert log.read_text().splitlines()[1:] == [
        f"--{rules}-rules --positional-superko --forbid-suicide"
        for rules in ("japanese", "chinese")
    ]


@pytest.mark.parametrize(
    ("moves", "options", "expected"),
    [
        (WALLS, CHINESE, "B+1.5"),
        (f"{WALLS} pass W+0.5", CHINESE, "dispute"),
        (f"{WALLS} pass B+0.5", CHINESE, "dispute"),
        (f"{WALLS} pass B+1.5", CHINESE, "accept"),
        (f"{WALLS} B+2.5", CHINESE, "dispute"),
        (f"{WALLS} B+", CHINESE, "accept"),
        (f"{WALLS} pass W+", CHINESE, "dispute"),
        (f"{WALLS} pass jigo", CHINESE, "dispute"),
        (f"{HANDICAP_WALLS} pass", HANDICAP | {"rules": "chinese"}, "B+2.5"),
        (f"{HANDICAP_WALLS} W+1.5", HANDICAP | {"rules": "chinese"}, "dispute"),
        (B2_DEAD, {}, "B+4.5"),
    ],
)
def test_gnu_go_claims_our_count_and_accepts_nothing_worse(moves, options, expected):
    assert answer(f"{program('gnugo')} --mode gtp", table("go", moves, **options)) == expected


@pytest.mark.parametrize("proposal", ["", "W+31.5"])
@pytest.mark.parametrize("said", ["? not yet", "= A9", "= all", "CRASH"])
def test_without_the_dead_stones_nothing_is_claimed_or_accepted(scripted, proposal, said):
    with pytest.raises(EngineFailed, match="nothing was sent"):
        answer(scripted("go", final_status_list=said), table("go", f"{B2_DEAD} {proposal}"))


def test_an_engine_that_lists_no_dead_stones_settles_only_for_a_win(scripted):
    command = scripted("go", list_commands="= genmove")
    assert answer(command, table("go", WALLS, **CHINESE)) == "B+1.5"
    with pytest.raises(EngineFailed, match="can't list dead stones"):
        answer(command, table("go", f"{B2_DEAD} W+31.5"))


def test_after_a_dispute_it_does_not_pass_a_won_game_away(scripted):
    view = table("go", f"{B2_DEAD} W+31.5 dispute pass")
    with pytest.raises(EngineFailed, match="must capture"):
        answer(scripted("go", genmove="= pass", final_status_list="= B2"), view)


def test_a_game_that_the_engine_can_not_play_is_refused_before_its_turn(scripted):
    oblong = {"board-width": 9, "board-height": 7}
    for command, game, options, reason in [
        (scripted("go"), "go", oblong, "can't play on 9 by 7"),
        (scripted("go", boardsize="? unacceptable size"), "go", {}, "unacceptable size"),
        (scripted("go", komi="? bad komi"), "go", {}, "bad komi"),
        (scripted("chess"), "chess", {"variant": "chess960"}, "can't play Chess960"),
        ("no-such-engine", "chess", {}, "can't run no-such-engine"),
        ("true", "chess", {}, "does not speak UCI"),
        ("true", "go", {}, "does not speak GTP"),
        ("cat", "tic-tac-toe", {}, "only chess"),
    ]:
        seated = engine_player(command, table(game, **options))
        with pytest.raises(GameChainError, match=reason), seated:
            pass
    require_playable(scripted("go", list_commands="= rectangular_boardsize"), "go", oblong)
    assert "rectangular_boardsize 9 7" in scripted.heard


def test_the_page_checks_its_engine_against_the_terms():
    program("gnugo")
    require_engine("go", {"board-width": 9})
    for game, options, reason in [
        ("go", {"board-width": 21}, "can't play on 21 by 21"),
        ("go", {"board-width": 99}, "bad conditions"),
        ("dice", {}, "no engine for dice"),
    ]:
        with pytest.raises(GameChainError, match=reason):
            require_engine(game, options)
