"""An opponent with a client of their own, who replaces what they have sent."""

from tests.support import spec
from tests.support.services import eventually
from tests.support.spec import mallory


class Cheat:
    """Mallory against a wallet."""

    def __init__(self, chain, api, victim, game="chess", seat=0, **terms):
        self.chain, self.api = chain, api
        text = spec.conditions(
            (mallory, spec.bob)[:: -1 if seat else 1],
            game,
            **{"rules_edition": 2, "ranked": True} | terms,
        )
        self.table = chain.table((mallory,), text.replace(spec.bob.hex, victim.key.public.hex()))
        self.id = self.table.id
        self.mine()

    @property
    def game(self):
        return self.api.game(self.table)

    def send(self, data, type="TMT", to=None):
        self.sent = tx = self.table.send(type, mallory, data, to=to or self.game["head"])
        eventually(lambda: self.api.has(tx))
        return tx

    def mine(self, *txs):
        """These alone, or else the whole mempool."""
        self.chain.mine(*txs) if txs else self.chain.confirm()
        self.api.reaches(self.chain)

    def withdraw(self, tx):
        self.chain.broadcast(self.chain.rival(tx))
        eventually(lambda: not self.api.has(tx))

    def replace(self, tx, data, type="TMT"):
        self.withdraw(tx)
        return self.send(data, type)
