"""A random opponent who is also the miner, and who tries to win on time."""

import random
from contextlib import suppress
from decimal import Decimal

from indexer.node.rpc import RpcError
from tests.support import spec
from tests.support.spec import mallory
from wallet.view import look

HOUR = 3600
CLOCK = {"type": "fixed", "seconds-per-move": HOUR}


class Opponent:
    """Mallory keeps her messages unmined, replaces them and mines what she likes. Blocks are slow,
    so her victim's clock runs out in a few of them.

    She has one limit, which is Bitcoin's: a transaction that pays the going rate misses at most
    one block. That rate may be above the node's estimate.
    """

    def __init__(self, seed, chain, api, follower, index, victim, game, **terms):
        self.dice, self.chain, self.api, self.follower = random.Random(seed), chain, api, follower
        self.index, self.victim = index, victim
        self.going_rate = self.dice.choice([1, 1, 1.4])
        self.replaces_offers = self.dice.random() < 0.25
        self.rewriting = self.late_since = None
        self.own, self.missed, self.fees, self.depth = {}, set(), {}, 0
        seats = self.dice.sample([mallory, spec.bob], 2)
        text = spec.conditions(seats, game, rules_edition=3, time_control=CLOCK, **terms)
        self.seat = seats.index(mallory)
        self.table = chain.table((mallory,), text.replace(spec.bob.hex, victim.hex()))
        chain.confirm()
        self.stamp = chain.rpc.call("getblockheader", chain.tip)["time"]
        self.settle()

    def settle(self):
        while not self.follower.step():
            pass
        self.view = look(self.index, bytes.fromhex(self.table.id))

    @property
    def mined(self):
        """As the API has it, and not the wallet."""
        return self.api.game(self.table, min_confirmations=1)

    def is_late(self, game):
        """Whether a claim of her time would succeed in the next block."""
        is_out = game["turn"] == self.seat and game["clocks"]["remaining"][self.seat] == 0
        self.late_since = (self.late_since or self.depth) if is_out else None
        return is_out and self.depth >= self.late_since + 3

    def step(self):
        play = self.view.game.play
        weights = {self.mine: 6, self.mine_all: 2, self.offer: 1, self.resign: 1}
        weights |= {self.rewrite: 0.5, self.reorg: 0.5, self.withdraw: 6 if play.over else 3}
        if self.seat in play.actors:
            weights[self.answer if play.claim else self.move] = 15
        [action] = self.dice.choices(list(weights), list(weights.values()))
        action()
        self.settle()

    def meanwhile(self):
        """While her victim thinks."""
        if self.replaces_offers:
            for txid in self.unmined():
                if self.own[txid][1] == "PTD":
                    self.take_back(txid)
            self.offer()
            self.settle()

    # Her messages

    def send(self, type, data=""):
        tx = self.table.send(type, mallory, data, to=self.view.head)
        self.own[tx.id] = tx, type, data

    def move(self):
        position = self.view.game.play.position
        choices = [one.text for one in position.choices() if not one.claim]
        data = position.read(self.dice.choice(choices or [position.prompt.suggestion]))
        claim = position.claim_for(data)
        self.send({None: "TMT", "win": "WIN", "draw": "DRW", "loss": "LUZ"}[claim], data)

    def answer(self):
        self.send(self.dice.choice(["ACC", "DIS"]))

    def offer(self):
        self.send("PTD")

    def resign(self):
        self.send("CCD")

    def unmined(self):
        mempool = self.chain.mempool
        return [txid for txid in self.own if txid in mempool]

    def take_back(self, txid):
        rival = self.chain.broadcast(self.chain.rival(self.own[txid][0], fee=2000))
        self.own[rival.id] = rival, None, None
        self.settle()

    def withdraw(self):
        if messages := [txid for txid in self.unmined() if self.own[txid][1]]:
            self.take_back(txid := self.dice.choice([*messages, messages[-1]]))
            if self.dice.random() < (0.2 if self.own[txid][1] == "CCD" else 0.6):
                self.send(*self.own[txid][1:])

    # Her blocks

    def mine(self, first=(), all=False):
        """She mines an ending of her own only with `all`, since it would end her tries."""
        entries = self.chain.rpc.call("getrawmempool", True)
        self.fees |= {id: one["fees"]["base"] for id, one in entries.items() if id not in self.own}
        wanted = {txid for txid in entries if self._mines(txid, entries, all)}
        for txid in [*wanted]:
            wanted.update(self.chain.rpc.call("getmempoolancestors", txid))
        order = sorted(wanted, key=lambda id: (entries[id]["ancestorcount"], id not in self.own))
        txs = [spec.Tx(bytes.fromhex(self.chain.rpc.call("getrawtransaction", id))) for id in order]
        self.missed |= entries.keys()
        self.stamp += self.dice.choice([600, HOUR, HOUR])
        self.chain.rpc.call("setmocktime", self.stamp)
        self.chain.mine(*self._claim_of_time(), *first, *txs)
        self.depth += 1

    def mine_all(self):
        self.mine(all=self.dice.random() < 0.3)

    def rewrite(self):
        """She mines a message under another txid, hers or her victim's."""
        entries = self.chain.rpc.call("getrawmempool", True)
        lone = [id for id, one in entries.items() if not one["depends"] and not one["spentby"]]
        if txids := [id for id in self.own if id in lone] or lone:
            raw = bytes.fromhex(self.chain.rpc.call("getrawtransaction", txids[0]))
            self.rewriting = txids[0]
            with suppress(RpcError):
                self.mine([spec.rewritten(spec.Tx(raw))])
            self.rewriting = None

    def reorg(self):
        """She replaces the last block."""
        if self.depth:
            self.chain.invalidate(1)
            self.depth -= 1
            self.mine()

    def _mines(self, txid, entries, all):
        entry = entries[txid]
        if txid == self.rewriting:
            return False
        if txid in self.own:
            return all or (self.own[txid][1] != "CCD" and self.dice.random() < 0.5)
        pays = entry["fees"]["ancestor"] * 10**8 >= Decimal(self.going_rate) * entry["ancestorsize"]
        is_due = txid in self.missed or bool(self.missed.intersection(entry["depends"]))
        return pays and (all or is_due or self.dice.random() < 0.3)

    def _claim_of_time(self):
        """At the top of each block in which it could succeed."""
        game = self.mined
        if game["result"] or (game["turn"] in (self.seat, None) and game["status"] != "claimed"):
            return []
        claim = self.table.send("WIN", mallory, to=game["head"], hold=True)
        self.own[claim.id] = claim, "WIN", ""
        return [claim]
