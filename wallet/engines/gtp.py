"""A Go engine, over GTP. It says which stones are dead, and the rules do the counting."""

import json
import math
import re
from contextlib import suppress
from decimal import Decimal
from itertools import islice, takewhile

from indexer.games.go import Go
from indexer.games.goban import BLACK, COLOURS, EMPTY, compensation
from indexer.games.rules import IllegalMove, Options, Outcome
from wallet.engines.engine import MOVES_TO_GO, Engine, EngineFailed, Process, quoted, time_left
from wallet.view import View

# A banner may hold a row of these signs.
_REPLY = re.compile(r"([=?])(?![=?-])\s*(.*)")
_VERSION = re.compile(r".*= ?[12]|=|\?( .*)?")
_POINT = re.compile("([A-Z])([0-9]{1,2})")
_LISTS = ("list_commands", "final_status_list")
_LONGEST_LIST = 2000
_ECHO_SECONDS = 3


class _Refusal(EngineFailed):
    """GTP's `?`."""


class GtpEngine(Engine):
    usual_think = 30

    _commands: list[str]
    _takes_flags = False
    _flags: tuple[str, ...] = ()
    """Those that were added to the command of the process that runs."""

    def prepare(self, options: Options, game_id: str) -> None:
        start = Go.start(2, options, game_id)
        self._start(())
        if self._offer("name") == "GNU Go":
            try:
                self._start(_gnu_go_flags(start))
                self._takes_flags = True
            except EngineFailed:
                # It is behind a script that refuses them.
                self.close()
        self._set_up(start, start)

    def choose(self, view: View) -> str | None:
        position = self._replay(view)
        if position.passes >= 2:
            return self._count(position, position.turn)
        # After a dispute every stone counts as alive, so dead ones must really be captured.
        cleanup = position.resumed and "kgs-genmove_cleanup" in self._commands
        seconds = self._tell_clock(view, position.turn)
        command = "kgs-genmove_cleanup" if cleanup else "genmove"
        move = self._ask(f"{command} {COLOURS[position.turn]}", seconds).upper()
        if move == "RESIGN":
            return None
        if move == "PASS":
            if position.resumed and not cleanup:
                self._require_clean(position)
            return move
        try:
            # `read` also takes a score, which must not come from the engine.
            if _POINT.fullmatch(move) and position.play(position.read(move)):
                return move
        except IllegalMove as fault:
            raise EngineFailed(f"gave {move}, which is no legal move ({fault})") from None
        raise EngineFailed(f"gave {quoted(move)} as its move, which is no legal move")

    def agrees(self, view: View, proposal: Outcome) -> bool:
        assert view.game.play and view.game.play.claim and proposal.score
        seat, position = 1 - view.game.play.claim.seat, self._replay(view)
        if proposal.winner == seat and "final_status_list" not in self._commands:
            return True
        counted = _lead(self._count(position, seat), seat)
        if proposal.score.endswith("+"):
            return proposal.winner == seat or counted < 0
        return _lead(proposal.score, seat) >= counted

    def _count(self, position: Go, seat: int) -> str:
        if "final_status_list" in self._commands:
            return position.count(self._dead(position)).score
        score = position.count(()).score
        if _lead(score, seat) <= 0:
            raise EngineFailed("can't list dead stones, and has not won if all stones are alive")
        return score

    def _dead(self, position: Go) -> list[int]:
        points = []
        for name in self._ask("final_status_list dead", self._think).upper().split():
            match = _POINT.fullmatch(name)
            point = position.goban.named(match[1], int(match[2])) if match else None
            if point is None or position.stones[point] == EMPTY:
                raise EngineFailed(f"listed {quoted(name)} as dead, which is no stone")
            points.append(point)
        return points

    def _require_clean(self, position: Go) -> None:
        if "final_status_list" in self._commands:
            scores = position.area_score(), position.count(self._dead(position)).score
            as_it_stands, deserved = (_lead(one, position.turn).compare(0) for one in scores)
            if as_it_stands < deserved:
                raise EngineFailed("passed, and would lose by dead stones that it must capture")

    def _replay(self, view: View) -> Go:
        """From the first move each time, since a reorg may have taken some back."""
        assert view.game.play
        position = view.game.play.position
        assert isinstance(position, Go)
        self._set_up(Go.start(2, view.transcript.options, view.id), position)
        for move in view.transcript.moves:
            self._ask(f"play {COLOURS[move.seat]} {move.notation}")
        return position

    def _set_up(self, start: Go, now: Go) -> None:
        # GNU Go takes the rules only as flags, and a dispute may change them.
        flags = _gnu_go_flags(now) if self._takes_flags else ()
        if not self._process or flags != self._flags:
            self._start(flags)
        width, height = start.goban.width, start.goban.height
        try:
            if width == height:
                self._ask(f"boardsize {width}")
            elif "rectangular_boardsize" in self._commands:
                self._ask(f"rectangular_boardsize {width} {height}")
            else:
                raise _Refusal("knows only square boards")
        except _Refusal as fault:
            raise EngineFailed(f"can't play on {width} by {height}: it {fault}") from None
        self._ask("clear_board")
        stones = [start.goban.name(at) for at, one in enumerate(start.stones) if one == BLACK]
        rules = self._tell_rules(now)
        # An engine adds the compensation of the rules that it was told, and the komi has the rest.
        placed = len(stones) > 1 and self._offer("set_free_handicap", *stones) is not None
        if not placed:
            for stone in stones:
                self._ask(f"play B {stone}")
        added = compensation(rules, len(stones)) if placed else 0
        self._ask(f"komi {start.komi + start.compensation - added}")

    def _tell_rules(self, position: Go) -> str | None:
        """The rule set whose compensation for handicap stones it will now apply, if any."""
        territory, superko = position.counts_territory, position.history is not None
        exact = {
            "ko": "POSITIONAL" if superko else "SIMPLE",
            "scoring": "TERRITORY" if territory else "AREA",
            "tax": "SEKI" if territory else "NONE",
            "suicide": False,
            "hasButton": False,
            "whiteHandicapBonus": "0",
        }
        if self._offer("kata-set-rules", json.dumps(exact, separators=(",", ":"))) is not None:
            return None
        # On KGS both forbid suicide, and the Chinese rules have positional superko.
        nearest = "japanese" if territory else "chinese"
        return nearest if self._offer("kgs-rules", nearest) is not None or self._flags else None

    def _tell_clock(self, view: View, seat: int) -> int:
        """The seconds that it should need for the move. It is told of no more time than it may
        use, since it would spread a clock of days over its moves."""
        seconds = math.ceil(self._seconds(view))
        clock = view.game.play.clock if view.game.play else None
        if clock and clock.control.type == "absolute":
            self._offer("time_settings", clock.control.seconds, 0, 0)
            left = min(time_left(view)[seat], seconds * MOVES_TO_GO)
            self._offer("time_left", COLOURS[seat], left, 0)
        else:
            self._offer("time_settings", 0, clock.control.seconds if clock else seconds, 1)
            self._offer("time_left", COLOURS[seat], seconds, 1)
        return seconds

    def _start(self, flags: tuple[str, ...]) -> None:
        self.close()
        self._process, self._flags = Process([*self.command, *flags]), flags
        # The answer to this is known, so it can be told from any banner.
        self._process.send(asked := "protocol_version")
        lines = self._process.lines(asked, self._timeout)
        try:
            while not _VERSION.fullmatch(line := next(lines)):
                if line == asked:
                    # What repeats its input has loaded, and needs no long wait.
                    lines = self._process.lines(asked, min(self._timeout, _ECHO_SECONDS))
                    next(one for one in lines if _VERSION.fullmatch(one))
                    break
        except EngineFailed as fault:
            text = f"does not speak GTP (GNU Go needs --mode gtp), or did not load: it {fault}"
            raise EngineFailed(text) from None
        self._commands = []
        with suppress(_Refusal):
            self._commands = self._ask("list_commands").split()

    def _offer(self, command: str, *arguments: object) -> str | None:
        """A command that an engine can play without. None if it does not know or take it."""
        if command in self._commands:
            with suppress(_Refusal):
                return self._ask(" ".join(map(str, (command, *arguments))))
        return None

    def _ask(self, command: str, thinking: float = 0) -> str:
        assert self._process
        self._process.send(command)
        lines = self._process.lines(command, thinking + self._timeout)
        sign, text = next(filter(None, map(_REPLY.fullmatch, lines))).groups()
        if sign == "?":
            raise _Refusal(f"refused `{command}`, saying {quoted(text)}")
        if command.startswith(_LISTS):
            return " ".join([text, *takewhile(bool, islice(lines, _LONGEST_LIST))])
        return text


def _gnu_go_flags(position: Go) -> tuple[str, ...]:
    return (
        "--japanese-rules" if position.counts_territory else "--chinese-rules",
        "--simple-ko" if position.history is None else "--positional-superko",
        "--forbid-suicide",
    )


def _lead(score: str, seat: int) -> Decimal:
    """The seat's, in a score such as B+3.5 or 0."""
    margin = Decimal(score[2:] or 0)
    return margin if score[0] == COLOURS[seat] else -margin
