"""Writing a game as a test: `table.move(alice, "B2")`."""

from itertools import count, cycle

from indexer.protocol.envelope import open_envelope
from indexer.referee.referee import Referee
from indexer.referee.verdict import Moment
from tests.support import spec
from tests.support.spec import alice, bob

# Tic-tac-toe, as the boards that go on the chain. X wins with the fifth.
X_WINS = ["X--|---|---", "X--|O--|---", "XX-|O--|---", "XX-|OO-|---", "XXX|OO-|---"]
DRAWN = [
    *("X--|---|---", "X--|-O-|---", "X--|-O-|--X", "XO-|-O-|--X", "XO-|-O-|-XX"),
    *("XO-|-O-|OXX", "XOX|-O-|OXX", "XOX|-OO|OXX", "XOX|XOO|OXX"),
]


class Table:
    """Builds a game's messages, each in reply to the one before, and hands them to a venue."""

    def __init__(self, venue, players=(alice, bob), data=None, how=None, **terms):
        self.venue, self.players, self.how = venue, players, how or {}
        data = spec.conditions(players, **terms) if data is None else data
        self.stt = venue.post(players[0], spec.stt(players[0], data), **self.how)
        self.id = self.head = self.stt.id

    def send(self, type, who, data=b"", to=None, signature=None, **how):
        previous = to if isinstance(to, str) else to.id if to else self.head
        payload = spec.reply(type, who, previous, data, signature)
        sent = self.venue.post(who, payload, **(self.how | how))
        if to is None and getattr(sent, "reason", None) is None:
            self.head = sent.id
        return sent

    def move(self, who, data, **how):
        return self.send("TMT", who, data, **how)

    def moves(self, moves, **how):
        return [self.move(who, move, **how) for who, move in zip(cycle(self.players), moves)]

    def expose(self, who, *quoted, **how):
        raws = (getattr(one, "tx", one).raw for one in quoted)
        return self.send("EVD", who, b"".join(raws), **how)

    @property
    def game(self):
        return self.venue.referee.threads[bytes.fromhex(self.id)]

    @property
    def standing(self):
        return self.game.standing


class Judged:
    """A message at the desk, with its latest verdict."""

    def __init__(self, desk, tx):
        self.desk, self.tx, self.id = desk, tx, tx.id

    def __getattr__(self, name):
        judged = self.desk.judged.get(self.id)
        return getattr(judged, name, getattr(judged and judged.verdict, name, None))

    @property
    def ruling(self):
        return self.reason or self.status


class Desk:
    """A venue with no node: messages go straight to the referee."""

    def __init__(self):
        self.referee, self.judged, self.order = Referee(), {}, []
        self.height, self.time = 1, 1_000_000
        self._numbers = count()

    def table(self, *args, **terms):
        return Table(self, *args, **terms)

    def post(self, who, payload, payer=None, frame=spec.standard, protocol="play", hold=False):
        coin = f"{next(self._numbers) + 1:064x}", 0, 10**8
        judged = Judged(self, spec.transaction(payer or who, coin, frame(payload, protocol)))
        if not hold:
            self.submit(judged)
        return judged

    def wait(self, seconds, blocks=3):
        self.height, self.time = self.height + blocks, self.time + seconds

    def submit(self, *messages):
        for message in messages:
            envelope = open_envelope(message.tx.raw, self.height, next(self._numbers))
            for judged in self.referee.submit(envelope, Moment(self.height, self.time)):
                self.judged[judged.txid.hex()] = judged
                self.order.append(judged)
