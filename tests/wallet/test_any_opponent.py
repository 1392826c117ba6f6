"""A player who uses the wallet never forfeits and is never flagged, whatever the others do."""

import random
from contextlib import suppress

import pytest

from indexer.errors import GameChainError
from indexer.node.rpc import RpcError
from indexer.protocol.envelope import open_envelope
from indexer.referee.penalties import accused_by
from indexer.referee.verdict import Rejection
from indexer.worker.worker import Worker
from tests.support import spec
from tests.support.data import scale
from tests.support.liar import Liar
from tests.support.spec import mallory
from wallet import IndexClient, Wallet
from wallet.view import look

STEPS = 90


class Duel:
    """Mallory is the opponent, the miner and the API. She keeps all that the wallet has signed."""

    def __init__(self, seed, chain, api, follower, liar, ben):
        self.dice, self.chain, self.api, self.follower = random.Random(seed), chain, api, follower
        self.liar, self.ben = liar, ben
        self.own, self.loot, self.tables, self.blocks = [], {}, [], 0
        self.set_table()

    def set_table(self):
        seats = self.dice.sample([mallory, spec.bob], 2)
        text = spec.conditions(
            seats, "go", board_width=5, rules_edition=[2, 1][len(self.tables) % 2]
        )
        self.tables.append(
            self.chain.table((mallory,), text.replace(spec.bob.hex, self.ben.key.public.hex()))
        )
        self.chain.confirm()
        self.blocks = 0

    @property
    def table(self):
        return self.tables[-1]

    def send(self, type, data):
        self.own.append((self.table.send(type, mallory, data, to=self.game["head"]), type, data))

    def point(self):
        return self.dice.choice("ABCDE") + self.dice.choice("12345")

    def honest_move(self):
        for _ in range(2):
            with suppress(GameChainError):
                self.ben.move(self.table.id, self.dice.choice([self.point()] * 5 + [";C[hm]"]))
                return

    def honest_other(self):
        with suppress(GameChainError):
            self.dice.choice([self.ben.bump, self.ben.offer_draw, self.ben.decline_draw])(
                self.table.id
            )

    def move(self):
        colour = "BW"[self.game["turn"] or 0]
        self.send("TMT", f";{colour}[{self.dice.choice('abcde')}{self.dice.choice('abcde')}]")

    def offer(self):
        self.send("PTD", "")

    def withdraw(self):
        if unmined := [one for one in self.own if one[0].id in self.chain.mempool]:
            tx, type, data = self.dice.choice(unmined)
            self.chain.broadcast(self.chain.rival(tx))
            if self.dice.random() < 0.6:
                self.settle()
                self.send(type, data)

    def rewrite(self):
        if txids := sorted(self.chain.mempool):
            raw = self.chain.rpc.call("getrawtransaction", self.dice.choice(txids))
            with suppress(RpcError):
                self.chain.mine(spec.rewritten(spec.Tx(bytes.fromhex(raw))))
                self.blocks += 1

    def mine(self):
        self.chain.confirm()
        self.blocks += 1

    def mine_loot(self):
        for tx in self.dice.sample(list(self.loot.values()), min(3, len(self.loot))):
            with suppress(RpcError):
                self.chain.mine(tx)
                self.blocks += 1

    def reorg(self):
        if self.blocks:
            self.chain.reorg(self.dice.randint(1, min(self.blocks, 3)))

    def hide(self):
        cut = self.dice.choice([0, 0, 1, 2, 3])

        def shortened(target, page):
            if cut and "/messages?effective" in target:
                page["items"] = page["items"][: max(1, len(page["items"]) - cut)]
            return page

        self.liar.lie = shortened

    def frame(self):
        if self.loot:
            self.send("EVD", self.dice.choice(list(self.loot.values())[-6:]).raw)

    def settle(self):
        for txid in self.chain.mempool:
            raw = bytes.fromhex(self.chain.rpc.call("getrawtransaction", txid))
            if self.ben.key.public in raw[:200] and open_envelope(raw):
                self.loot[txid] = spec.Tx(raw)
        while not self.follower.step():
            pass
        self.game = self.api.game(self.table)

    def step(self):
        self.settle()
        if self.game["result"]:
            return self.set_table()
        weights = {
            self.honest_other: 2,
            self.offer: 2,
            self.withdraw: 5,
            self.rewrite: 3,
            self.mine: 2,
        }
        weights |= {
            self.mine_loot: 2,
            self.reorg: 2,
            self.hide: 3,
            self.frame: 1,
            self.set_table: 0.4,
        }
        mine = self.game["players"][self.game["turn"]]["key"] == mallory.hex
        weights |= {self.move: 14, self.honest_move: 3} if mine else {self.honest_move: 14}
        return self.dice.choices(list(weights), list(weights.values()))[0]()


@pytest.mark.parametrize("seed", range(scale("OPPONENTS", 1)))
def test_the_wallets_player_never_signs_two_replies(
    chain, database, api, wallet_of, monkeypatch, seed
):
    chain.stock([mallory], 4 * STEPS)
    ben = wallet_of("ben", coins=10)
    monkeypatch.setattr("wallet.transport.PATIENCE_SECONDS", 0)
    with Worker(chain.rpc, database).follower() as follower, Liar(api) as liar:
        fooled = Wallet(ben.key, ben.node, IndexClient(liar.url), ben.folder)
        duel = Duel(seed, chain, api, follower, liar, fooled)
        for _ in range(STEPS):
            duel.step()
        chain.confirm()
        duel.settle()
    me, quoted = ben.key.public.hex(), 0
    for table in duel.tables:
        [seat] = (one for one in api.game(table)["players"] if one["key"] == me)
        assert "signed_two_replies" not in seat["flags"]
        # No EVD could succeed, whichever transaction it quoted.
        game = look(ben.index, bytes.fromhex(table.id)).game
        for tx in duel.loot.values():
            with pytest.raises(Rejection):
                players = game.conditions.players
                accused_by(tx.raw, players.index(mallory.key), players, game.turns)
            quoted += 1
    assert quoted > 5
