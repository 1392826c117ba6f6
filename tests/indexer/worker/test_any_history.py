"""Whatever happens on the way, the index ends as a pure function of the best chain."""

import json
import random
from collections import Counter
from contextlib import ExitStack, suppress

import pytest

from indexer.node.rpc import RpcError
from indexer.protocol.envelope import open_envelope
from indexer.referee.referee import Referee
from indexer.referee.verdict import Moment
from indexer.store import opening_tree, statistics
from indexer.worker import chain_index, index, rebuild
from indexer.worker.connection import session
from indexer.worker.worker import Worker
from tests.support import spec
from tests.support.data import scale
from tests.support.services import Listener
from tests.support.spec import alice, bob, carol, mallory

PEOPLE = alice, bob, carol
STEPS = 150


class World:
    """Players who see every message at once, a miner who does as it likes, and a worker."""

    def __init__(self, seed, chain, database):
        self.dice, self.chain, self.database = random.Random(seed), chain, database
        self.view, self.txs, self.lobby = Referee(), [], []
        self.unmined, self.blocks, self.turns = [], [], []
        self.exits = ExitStack()
        self.restart()

    def post(self, who, payload, **how):
        tx = self.chain.post(who, payload, hold=True, **how)
        self.txs.append(tx)
        self.unmined.append(tx)
        self.view.submit(open_envelope(tx.raw), Moment(0, 0))
        if self.dice.random() < 0.7:
            self.chain.broadcast(tx)
        return tx

    def open_games(self):
        games = [one for one in self.view.threads.values() if hasattr(one, "play")]
        return [game for game in games if game.status in ("playing", "claimed")]

    def set_table(self):
        pick = self.dice.choice
        game, seats = pick([("tic-tac-toe", 2)] * 3 + [("other", 2), ("other", 3), ("chess", 2)])
        players = self.dice.sample(PEOPLE, seats)
        text = spec.conditions(
            players,
            game,
            auth=pick(["transaction"] * 3 + [None]),
            ranked=True,
            rules_edition=pick([None, 2, 2]),
            max_illegal_moves=pick([None, 1, 2]),
            time_control=pick([None, {"type": "absolute", "seconds-per-player": 100}]),
        )
        cut = pick([len(text), len(text), 40])
        tx = self.post(players[0], spec.stt(players[0], text[:cut]))
        if text[cut:]:
            self.post(players[0], spec.reply("STC", players[0], tx.id, text[cut:]))

    def play(self):
        if not (games := self.open_games()):
            return self.set_table()
        game, pick = self.dice.choice(games[:3]), self.dice.choice
        play, data = game.play, b""
        if question := play.claim or play.offer:
            seat = min(question.awaiting)
            type = pick(["ACC", "ACC", "DIS"] if play.claim else ["ATD", "DTD"])
        elif self.dice.random() < 0.25:
            seat, type = pick(sorted(play.active)), pick(["PTD", "CCD", "LUZ", "WIN", "DRW"])
        else:
            seat, type = play.turn, "TMT"
            moves = [self.legal_move(play.position) for _ in range(2)]
            data = moves[0]
        who = next(one for one in PEOPLE if one.key == game.conditions.players[seat])
        previous = game.head.hex()
        tx = self.post(who, spec.reply(type, who, previous, data))
        if type == "TMT":
            self.turns.append((game, who, previous, moves[1], tx))
        return tx

    def legal_move(self, position):
        """Among few, so that games share their openings."""
        choices = position.choices()[:4]
        return position.read(self.dice.choice(choices).text) if choices else self.dice.randbytes(1)

    def take_back(self):
        """Another move in the place of one that is unmined, or beside one that is mined."""
        if self.turns:
            _, who, previous, other, tx = self.dice.choice(self.turns[-4:])
            if tx in self.unmined and self.dice.random() < 0.7:
                self.withdraw(tx)
            self.post(who, spec.reply("TMT", who, previous, other))

    def rewrite(self):
        if candidates := [tx for tx in self.unmined if tx.id in self.chain.spent]:
            tx = self.dice.choice(candidates)
            self.unmined[self.unmined.index(tx)] = spec.rewritten(tx)
            self.look_again()

    def accuse(self):
        """With a move that was taken back, one that stands, or one that was never sent."""
        if self.turns:
            game, who, previous, other, tx = self.dice.choice(self.turns[-6:])
            unsent = self.chain.post(who, spec.reply("TMT", who, previous, other), hold=True)
            quoted = self.dice.choice([tx, unsent, unsent, self.dice.choice(self.txs)])
            accuser = self.dice.choice(
                [one for one in PEOPLE if one.key in game.conditions.players]
            )
            head = self.view.threads.get(game.id, game).head.hex()
            self.post(accuser, spec.reply("EVD", accuser, head, quoted.raw[:2000]))

    def rename(self):
        who, name = self.dice.choice(PEOPLE), self.dice.choice(["Ann", "Bo Ng", "Élise", ""])
        self.post(who, spec.lobby("PRO", who, data=json.dumps({"name": name})), protocol="lobby")

    def withdraw(self, tx):
        self.unmined.remove(tx)
        self.unmined.append(rival := self.chain.rival(tx))
        with suppress(RpcError):
            self.chain.broadcast(rival)
        self.look_again()

    def look_again(self):
        self.view = Referee()
        for tx in (*(tx for block in self.blocks for tx in block), *self.unmined):
            if envelope := open_envelope(tx.raw):
                self.view.submit(envelope, Moment(0, 0))

    def cheat(self):
        pick = self.dice.choice
        if self.txs:
            who, data = pick([*PEOPLE, mallory]), pick(["", "junk", "X--|---|---"])
            payload = spec.reply(
                pick(["TMT"] * 6 + spec.PLAY[1:]), who, pick(self.txs[-9:]).id, data
            )
            self.post(who, payload, payer=pick([who, who, mallory]))

    def junk(self):
        head = b"\x01\x03" + bytes.fromhex(self.txs[-1].id) if self.txs else b""
        self.post(mallory, head[: self.dice.randrange(50)] + self.dice.randbytes(9))

    def meet(self):
        pick = self.dice.choice
        kind, host, parent = pick(self.lobby[-3:]) if self.lobby else ("", None, None)
        type = pick({"LFG": ["WTP"] * 4 + ["CAN"], "WTP": ["ACC", "REJ"]}.get(kind, ["LFG"]))
        who = pick(PEOPLE) if type in ("LFG", "WTP") else host
        data = f"gc:{pick(self.txs).id}" if type == "ACC" else "play tic-tac-toe"
        payload = spec.lobby(type, who, "" if type == "LFG" else parent.id, data)
        tx = self.post(who, payload, protocol="lobby")
        self.lobby.append((type, who if type == "LFG" else host, tx))

    def mine(self):
        share = self.dice.choice([0.3, 0.8, 1])
        block = [tx for tx in self.unmined if self.dice.random() < share]
        if self.dice.random() < 0.5:
            self.dice.shuffle(block)
        self.chain.rpc.call("setmocktime", self.chain.time + self.dice.randrange(1, 300))
        self.chain.mine(*block)
        self.blocks.append(block)
        self.unmined = [tx for tx in self.unmined if tx not in block]

    def replace(self):
        if candidates := [tx for tx in self.unmined if tx.id in self.chain.spent]:
            self.withdraw(self.dice.choice(candidates))

    def reorg(self):
        if self.blocks:
            depth = self.dice.randint(1, min(len(self.blocks), 8))
            self.chain.invalidate(depth)
            self.unmined += [tx for block in self.blocks[-depth:] for tx in block]
            del self.blocks[-depth:]
            for _ in range(self.dice.randrange(depth + 2)):
                self.mine()

    def restart(self):
        self.exits.close()
        self.follower = self.exits.enter_context(Worker(self.chain.rpc, self.database).follower())

    def work(self):
        for _ in range(self.dice.randint(1, 3)):
            self.follower.step()

    def step(self):
        weights = {
            self.play: 30,
            self.set_table: 2,
            self.cheat: 8,
            self.junk: 2,
            self.meet: 5,
            self.mine: 10,
            self.replace: 1,
            self.take_back: 2,
            self.rewrite: 1,
            self.accuse: 3,
            self.rename: 2,
            self.reorg: 4,
            self.restart: 2,
            self.work: 25,
        }
        self.dice.choices(list(weights), list(weights.values()))[0]()


@pytest.mark.parametrize("seed", range(scale("HISTORIES", 3)))
def test_the_index_equals_one_built_from_nothing(
    chain, database, sync, api, afresh, monkeypatch, seed
):
    chain.stock([*PEOPLE, mallory], STEPS)
    # Only so do short histories reach the counts that are kept for each player and position.
    monkeypatch.setattr(statistics, "EARLY_GAMES", (0, 1, 64)[seed % 3])
    monkeypatch.setattr(opening_tree, "POPULAR", (1, 2, 3, 2, 5)[seed % 5])
    sync()
    world = World(seed, chain, database)
    with world.exits, monkeypatch.context() as patch, Listener(api) as listener:
        patch.setattr("indexer.worker.follower.BATCH_BLOCKS", world.dice.choice([1, 3, 2000]))
        patch.setattr(chain_index, "CACHE_WEIGHT", world.dice.choice([0, 50, 10**6]))
        patch.setattr(index, "_UNDO_AT_ONCE", world.dice.choice([1, 10**6]))
        for _ in range(STEPS):
            world.step()
        world.exits.close()
        # Which of two unmined replies came first is history, so the two indexes could differ there.
        chain.confirm()
        last = chain.table()
        sync()
        heard = {}
        while (event := listener.next())["txid"] != last.id:
            if event["event"] == "retraction":
                del heard[event["txid"]]
            else:
                heard[event["txid"]] = event["status"], event["reason"], event["ply"]

    everything = api.everything()
    assert everything == afresh()
    messages = [one for one in everything["messages"] if one["txid"] != last.id]
    assert heard == {one["txid"]: (one["status"], one["reason"], one["ply"]) for one in messages}
    assert Counter(one["status"] for one in messages)["accepted"] > 0
    with session(database) as connection:
        assert rebuild.verify_index(connection)[1] == []
