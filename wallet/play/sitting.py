"""One visit to a game, under the key's lock: answering it, and sending again what it lacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from indexer.node.refusals import MISSING_INPUTS, NodeRefusal
from indexer.protocol.envelope import open_envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import parse
from wallet.funds import rescue
from wallet.funds.keys import KeyStore
from wallet.funds.outbox import Purpose
from wallet.play.follow import is_deep
from wallet.play.guard import Guard
from wallet.play.notices import Lookout
from wallet.play.replay import Replay, local_action
from wallet.play.sender import Sender, Sent
from wallet.play.view import View, game_id
from wallet.play.words import SHORT_ID, Names, answered, refusal_in_game, what_was_signed
from wallet.refusals import Refused

_EAGER_TRIES, _MOST_TRIES = 3, 5


class Sitting:
    def __init__(self, sender: Sender, replay: Replay, id: bytes) -> None:
        self._sender, self._replay, self._outbox = sender, replay, sender.purse.outbox
        replay.fetch(sender.index, f"/v1/games/{id.hex()}")
        # The index may not have seen the key's last message yet.
        replay.add(sender.purse.unconfirmed)
        self.view = View.of(replay, id)
        self.guard = Guard(sender.folder, sender.key.public, self.view)
        if self.guard.seat is not None:
            self.guard.notebook.keep(self.view)
            self.guard.learn(list(self._outbox.saved.values()))

    @cached_property
    def names(self) -> Names:
        index, folder = self._sender.index, self._sender.folder
        return Lookout(index, folder, KeyStore(folder).names_by_key(), None).names(
            self.view.players
        )

    def answer(self, type: Type, data: bytes, pinned: bool) -> Sent:
        """Unless the caller has checked the head, it must be what the wallet last showed."""
        view, guard = self.view, self.guard
        message = Message(Protocol.PLAY, type, guard.parent_for(type), data)
        is_turn = guard.is_turn(message)
        if is_turn and guard.owed:
            return self._hold_to_earlier(message)
        verdict = view.game.copy().judge(local_action(message, guard.key), view.now)
        # A claim of time and evidence stand on their own, whatever came last.
        if not pinned and type is not Type.EVD and (type, data) != (Type.WIN, b""):
            guard.require_unreplaced(self.names)
        if verdict.reason:
            if guard.seat is not None:
                # The refusal says how the game stands.
                guard.notebook.tell_once(view)
            raise refusal_in_game(type, verdict, view.game, self.names)
        if is_turn and guard.depth_needed(0, self._sender.purse) and not self._is_deep():
            text = "a take-back of the last move could not be proved: wait for a block"
            raise Refused("unconfirmed", text)
        if guard.seat is not None:
            guard.notebook.show(view, displayed=False)
        return self._send(message, is_turn)

    def send_again(self, insist: bool = False) -> Sent | None:
        """Put back the player's reply to this position, if they have signed one.

        Each new transaction costs a fee, and an opponent or a server can ask for any number. So
        unless the player insists, the later ones wait until the parent is mined, and then they end.
        """
        if not (tries := self.guard.owed):
            return None
        present = {one.txid for one in self.view.present}
        live = [one for one in tries if one.message.previous in present]
        envelope, message = (live or tries)[-1]
        if not live:
            # What it answered has come back under another txid.
            message = message._replace(previous=self.guard.parent_for(message.type))
        elif envelope.txid not in self._outbox.saved and not insist:
            # The journal has seen it mined. Either a reorg has dropped it, or the API hides it.
            try:
                revived = self._sender.purse.bank.send(envelope.raw)
            except NodeRefusal:
                if len(live) > 1:
                    raise self._hidden(message) from None
            else:
                if not revived:
                    raise self._hidden(message)
                self._outbox.save(envelope.raw, 0, sent=True)
                return Sent(envelope.txid.hex(), message.type, self.view.id)
        count = 0 if insist else len({one.envelope.txid for one in tries})
        if count >= _MOST_TRIES:
            mend = f"`gamechain-wallet bump {self.view.id[:SHORT_ID]}` sends it once more"
            raise Refused("already-replied", f"your reply was paid for {count} times: {mend}")
        if count >= _EAGER_TRIES and not self._is_deep():
            return None
        return self._send(message._replace(signature=b""), is_turn=True)

    def bump(self) -> str:
        """Returns the txid of what was sent."""
        steps, own = self.view.game.turns.steps, []
        for txid, raw in self._outbox.saved.items():
            envelope = open_envelope(raw)
            if txid in steps or (envelope and envelope.message.previous in steps):
                own.append(txid)
        stuck = {txid: why.reason for txid, why in self._outbox.stuck.items()}
        payable = [txid for txid in own if stuck.get(txid) != MISSING_INPUTS]
        # A reply that only a child can save comes first, since it keeps its txid.
        waiting = any(one.envelope.txid in payable for one in self.guard.owed)
        if not waiting and (sent := self.send_again(insist=True)):
            return sent.txid
        if not payable:
            raise Refused("node", "nothing of yours in that game is waiting for a block")
        return parse(rescue.bump(self._sender.purse, payable)).txid.hex()

    def _hold_to_earlier(self, wanted: Message) -> Sent:
        earlier = self.guard.owed[-1].message
        sent = self.send_again()
        if sent and (wanted.type, wanted.data) == (earlier.type, earlier.data):
            return sent
        fate = f"instead, as {sent.txid}" if sent else "by `play` or `move` once theirs is mined"
        raise Refused(
            "already-replied",
            f"you had signed the {what_was_signed(earlier, self.view.game)} here, and a second "
            f"reply could forfeit the game: that one is sent again {fate}",
        )

    def _send(self, message: Message, is_turn: bool) -> Sent:
        view, guard = self.view, self.guard

        def binds() -> str:
            if not (is_turn and view.position in guard.notebook.signed(guard.key)):
                return ""
            return (
                "It is not sent yet, but it binds you, and no other can take its place: "
                f"play it again, or run `gamechain-wallet bump {view.id[:SHORT_ID]}`"
            )

        purpose = Purpose(what_was_signed(message, view.game), binds=binds)
        if is_turn:
            self._outbox.leaving = lambda raw: guard.notebook.sign(guard.key, {view.position: raw})
        try:
            txid = self._sender.broadcast(message, purpose)
        finally:
            self._outbox.leaving = lambda raw: None
        asked = view.game.play.claim if view.game.play else None
        is_verdict = asked and message.type in (Type.ACC, Type.DIS)
        subject = (
            asked.thread[0] if asked and is_verdict else view.present[0].txid if is_turn else None
        )
        said = next((one for one in view.said if one.txid == subject), view.said[-1])
        words = answered(said.judged, view.players, self.names)
        return Sent(txid.hex(), message.type, view.id, answered=words)

    def _is_deep(self) -> bool:
        return is_deep(self._sender.purse.bank, self.view, self.guard.seat, 1)

    def _hidden(self, message: Message) -> Exception:
        words = what_was_signed(message, self.view.game)
        return self._sender.index.link.lie(f"does not show your {words}, which seems to be mined")


@contextmanager
def sit(sender: Sender, prefix: str, head: str | None = None) -> Iterator[Sitting]:
    with sender.session() as replay:
        sitting = Sitting(sender, replay, game_id(sender.index, prefix))
        if head is not None:
            sitting.guard.require_head(head, sitting.names)
        yield sitting
