"""An honest player who is online never loses on time, never forfeits and never passes the budget,
whatever the opponent keeps unmined, replaces or mines."""

import asyncio
import random
from contextlib import suppress

import pytest

from gateways.host.funds import Budget, GuestKeys
from gateways.host.guest import SeatState, WalletTable, seen_in
from indexer.errors import GameChainError
from indexer.protocol.messages import Type
from indexer.worker.worker import Worker
from tests.support.data import scale
from tests.support.opponent import Opponent
from tests.support.services import program
from tests.support.spec import mallory
from wallet import Fees
from wallet.alerts import Alerts
from wallet.engines.player import engine_player
from wallet.terminal.player import TerminalPlayer
from wallet.web import pages
from wallet.web.actions import ACTIONS
from wallet.web.site import Site

ROUNDS = 30


def any_move(position, dice):
    choices = [one.text for one in position.choices() if not one.claim]
    return dice.choice(choices or [position.prompt.suggestion])


class Keyboard:
    """`gamechain-wallet play`. Each `attend` is one turn of its loop, and says if it stays."""

    def __init__(self, wallet, dice, stack, monkeypatch):
        self.wallet, self.dice, self.stack, self.key = wallet, dice, stack, wallet.key.public
        monkeypatch.setattr("builtins.input", self.type)

    def sit(self, opponent, engine=None):
        self.opponent, wallet = opponent, self.wallet
        self.session = wallet.game_session(opponent.view, self.dice.choice([0, 0, 1, 3]))
        alerts = Alerts(wallet.index, wallet.folder, {self.key: "ben"}, wallet.account.backend)
        self.player, self.prompts = TerminalPlayer(alerts, True, engine), 0

    def attend(self):
        self.session.take_in(self.opponent.view)
        self.prompts = 0
        self.player.see(self.session.view)
        self.opponent.meanwhile()
        return self.session.step(self.player)

    def can_claim_time(self):
        return self.wallet.game_session(self.opponent.view).seat.can_claim_time

    def type(self, prompt):
        self.prompts += 1
        assert self.prompts < 20, "every answer is refused"
        if "Your answer" in prompt:
            return self.dice.choice(["accept", "dispute" if "dispute" in prompt else "decline"])
        if "accept" in prompt and self.dice.random() < 0.1:
            return "accept"
        return any_move(self.session.seat.current.game.play.position, self.dice)


class Engine(Keyboard):
    def sit(self, opponent):
        command = program("stockfish")
        if opponent.view.game.conditions.game == "go":
            command = f"{program('gnugo')} --mode gtp --level 0 --never-resign"
        super().sit(opponent, self.stack.enter_context(engine_player(command, opponent.view, 0.01)))


class Page(Keyboard):
    def sit(self, opponent):
        self.opponent, self.site = opponent, Site(self.wallet, self.dice.choice([0, 0, 1, 3]))

    def attend(self):
        self.site.defend()
        page = pages.game(self.site, self.opponent.table.id)["page"]
        form = {"game": page.view.id, "head": page.view.head, "table": page.view.terms_id}
        self.opponent.meanwhile()
        with suppress(GameChainError):
            if page.needs_consent:
                ACTIONS["agree"](self.site, form)
            elif page.answers and (not page.can_move or self.dice.random() < 0.1):
                ACTIONS[self.dice.choice(page.answers)](self.site, form)
            elif page.can_move:
                move = any_move(page.position, self.dice)
                ACTIONS["move"](
                    self.site,
                    form | {"move": move, "position": page.session.seat.to_move.position_pin},
                )
        return True


class Guest:
    """A gateway's guest, whom the host seats."""

    def __init__(self, wallet, dice, stack, monkeypatch):
        self.dice, self.folder = dice, wallet.folder / "host"
        self.keys = GuestKeys("test", wallet, self.folder, 1)
        self.name = f"guest {dice.random()}"
        self.key = self.keys.key(self.name).public

    def sit(self, opponent):
        state = SeatState("ab" * 32, self.name, opponent.table.id, seen_in(opponent.view))
        budget = Budget(self.folder / "budget.json", 10**9, 1)
        self.opponent, self.table = opponent, WalletTable(state, self.folder, self.keys, budget)

    def attend(self):
        table, seat = self.table, 1 - self.opponent.seat
        if table.play.turn == seat:
            table.send(seat, Type.TMT, table.position.read(any_move(table.position, self.dice)))
        self.opponent.meanwhile()
        return not asyncio.run(table._sync())

    def can_claim_time(self):
        """The host has claimed it already."""
        mined = self.table._player.session.seat.mined
        return mined.game.play.result.reason == "timeout"


KINDS = [Keyboard, Engine, Page, Guest]


def duel(front, opponent):
    front.sit(opponent)
    for _ in range(ROUNDS):
        stays = True
        # It answers at once, and then hears of its own answer.
        for _ in range(3):
            before = {*opponent.chain.mempool}
            stays = stays and front.attend()
            if {*opponent.chain.mempool} <= {*before, *opponent.own}:
                break
            opponent.settle()
        game = opponent.mined
        flags = game["players"][1 - opponent.seat]["flags"]
        assert not {"lost_on_time", "signed_two_replies"} & {*flags}
        # She has set the table, so only her victim's lateness can abort the game.
        assert game["status"] != "aborted"
        if game["result"]:
            return
        assert stays, "it has left before the result was mined"
        has_agreed = any(one.message.type is Type.ATD for one in opponent.view.accepted)
        if opponent.is_late(game) and not has_agreed:
            assert front.can_claim_time(), "her time is up, and it can't be claimed"
        opponent.step()


@pytest.mark.parametrize("seed", range(scale("OPPONENTS", 1)))
@pytest.mark.parametrize("kind", KINDS)
def test_an_honest_player_never_loses_to_the_mempool(
    chain, database, api, wallet_of, stack, monkeypatch, kind, seed
):
    monkeypatch.setattr("wallet.transport.PATIENCE_SECONDS", 0)
    seed = len(KINDS) * seed + KINDS.index(kind)
    chain.stock([mallory], 4 * ROUNDS)
    # The node's estimate follows her fees, so a tight budget goes with a fixed rate.
    fees = random.Random(f"fees {seed}").choice([Fees(), Fees(rate=1, budget=20_000)])
    ben = wallet_of("ben", coins=10, fees=fees)
    follower = stack.enter_context(Worker(chain.rpc, database).follower())
    front = kind(ben, random.Random(seed), stack, monkeypatch)
    is_go = kind is not Guest and random.Random(f"game {seed}").random() < 0.5
    game, terms = ("go", {"board_width": 5}) if is_go else ("chess", {})
    opponent = Opponent(seed, chain, api, follower, ben.index, front.key, game, **terms)
    duel(front, opponent)
    if kind is Engine:
        assert sum(opponent.fees.values()) * 10**8 <= fees.budget
