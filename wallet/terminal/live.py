"""Following a game as it happens, and sitting at it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

from indexer.errors import GameChainError
from indexer.protocol.messages import Type
from indexer.records.transcript import Transcript
from indexer.referee.game import Game
from indexer.referee.play import GameStatus
from indexer.referee.verdict import Verdict
from wallet.play.replay import Replay, unix_time
from wallet.play.wallet import Wallet
from wallet.play.words import Names
from wallet.remote.client import IndexClient, IndexUnavailable, NotIndexed
from wallet.terminal import display

log = logging.getLogger(__name__)


class View(NamedTuple):
    game: Game
    verdicts: list[Verdict]
    time: int

    @property
    def transcript(self) -> Transcript:
        return Transcript.of(self.game, self.verdicts)

    def lines(self, names: Names) -> list[str]:
        return display.game_lines(self.game, self.verdicts, names, self.time)


Player = Callable[[Wallet, View], bool]
"""Acts when the game waits for its seat. Returns False to leave the table."""


def look(index: IndexClient, game_id: str) -> View:
    """The game as the wallet's own referee finds it."""
    id = index.resolve(game_id, Type.STT)["txid"]
    replay = Replay(unix_time(index.get("/v1/status")["time"]))
    replay.fetch(index, f"/v1/games/{id}")
    return View(replay.game(bytes.fromhex(id)), replay.verdicts, replay.time)


def follow(index: IndexClient, game_id: str, names: Names) -> Iterator[View]:
    """The game now, and again after each event and keep-alive. It prints what has changed."""
    id = index.resolve(game_id, Type.STT)["txid"]
    shown: tuple[bytes, str] | None = None
    with closing(index.events(game=id)) as events:
        for _ in events:
            try:
                view = look(index, id)
            except (IndexUnavailable, NotIndexed) as fault:
                log.warning("%s", fault)
                continue
            game = view.game
            if (game.head, game.standing) != shown:
                txids = {verdict.envelope.txid for verdict in view.verdicts if verdict.effective}
                if shown and shown[0] not in txids:
                    print("\nThe last message has left the chain, and is taken back.")
                print(*([""] if shown else []), *view.lines(names), sep="\n")
                shown = game.head, game.standing
            yield view


def watch(index: IndexClient, game_id: str, names: Names) -> None:
    for view in follow(index, game_id, names):
        if view.game.play and view.game.play.over:
            return


def play(wallet: Wallet, game_id: str, names: Names, player: Player) -> None:
    """Sit at the game until it is over, or the player leaves."""
    told_late = None
    for view in follow(wallet.index, game_id, names):
        game, state = view.game, view.game.play
        if state is None:
            continue
        seat = wallet.seat(game)
        if seat is None:
            raise GameChainError("this key has no seat in that game: pick another with --as")
        claim = state.claim if state.status is GameStatus.CLAIMED else None
        must_answer = any(asked and seat in asked.awaiting for asked in (claim, state.offer))
        if must_answer or seat == state.turn:
            if not player(wallet, view):
                return
        elif state.over or seat not in state.active:
            return
        elif state.clock and state.clock.late(view.time) and told_late != game.head:
            told_late = game.head
            print(f"The clock has run out: `gamechain-wallet claim-time {game.id.hex()}` wins.")
