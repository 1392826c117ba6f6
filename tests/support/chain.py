"""A real regtest chain, driven by a test."""

import shutil
from collections import defaultdict

from regtest.faucet import Faucet, nobody
from regtest.node import LocalNode
from tests.support import spec
from tests.support.table import Table

COIN = 1_000_000
SMALL_NODE = "-fastprune", "-maxsigcachesize=1"
"""Otherwise a node begins by filling 16 MB of disk and 32 MB of memory. Nothing is pruned."""


class Chain:
    """A venue. Each message spends a confirmed coin of its own, so any order can be mined."""

    def __init__(self, local, coins=None):
        self.local, self.rpc = local, local.rpc
        self.faucet = Faucet(self.rpc, local.folder)
        self.coins = defaultdict(list, {who: [*own] for who, own in (coins or {}).items()})
        self.spent = {}

    def stock(self, people, coins=60):
        txid = self.faucet.fund([one.script for one in people], COIN * coins, coins).hex()
        for number, one in enumerate(people):
            self.coins[one] += [(txid, 1 + number * coins + at, COIN) for at in range(coins)]

    def table(self, *args, **terms):
        return Table(self, *args, **terms)

    def post(self, who, payload, payer=None, frame=spec.standard, protocol="play", hold=False):
        return self.pay(payer or who, frame(payload, protocol), hold)

    def lobby(self, type, who, to=None, data=b"", **how):
        payload = spec.lobby(type, who, to.id if to else "", data)
        return self.post(who, payload, protocol="lobby", **how)

    def pay(self, payer, scripts, hold=False):
        coin = self.coins[payer].pop()
        tx = spec.transaction(payer, coin, scripts)
        self.spent[tx.id] = payer, coin
        return tx if hold else self.broadcast(tx)

    def broadcast(self, tx):
        self.rpc.call("sendrawtransaction", tx.hex, 0)
        return tx

    def rival(self, tx, fee=COIN // 2):
        """A plain payment of the same coin with a higher fee. It is not broadcast."""
        return spec.transaction(*self.spent[tx.id], [], fee=fee)

    def mine(self, *txs):
        """One block with exactly these transactions, in this order."""
        return self.rpc.call("generateblock", nobody(), [tx.hex for tx in txs])["hash"]

    def confirm(self, blocks=1):
        """Blocks with whatever the mempool holds."""
        self.faucet.mine(blocks)

    def pass_time(self, seconds):
        """Move the median time past on by exactly so much, in empty blocks."""
        self.rpc.call("setmocktime", self.time + seconds)
        for _ in range(11):
            self.mine()

    def invalidate(self, depth):
        block = self.rpc.call("getblockhash", self.height - depth + 1)
        self.rpc.call("invalidateblock", block)
        return block

    def reorg(self, depth, *txs):
        """Replace the last blocks by a longer branch that holds only these transactions."""
        self.invalidate(depth)
        self.mine(*txs)
        for _ in range(depth):
            self.mine()

    @property
    def height(self):
        return self.rpc.call("getblockcount")

    @property
    def tip(self):
        return self.rpc.call("getbestblockhash")

    @property
    def time(self):
        return self.rpc.call("getblockchaininfo")["mediantime"]

    @property
    def mempool(self):
        return self.rpc.call("getrawmempool")


class FundedChain:
    """The folder of a stopped node, on whose chain the faucet and the usual people have coins."""

    def __init__(self, folder):
        self.folder, local = folder, LocalNode(folder)
        try:
            local.start(*SMALL_NODE)
            chain = Chain(local)
            chain.stock([spec.alice, spec.bob, spec.carol, spec.mallory, spec.stranger])
            self.coins = chain.coins
        finally:
            local.stop()

    def copy_to(self, local):
        logs = shutil.ignore_patterns("debug.log", "bitcoind.log")
        shutil.copytree(self.folder, local.folder, ignore=logs, dirs_exist_ok=True)
