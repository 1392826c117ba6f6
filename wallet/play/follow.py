"""Following a game as it happens."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing

from indexer.protocol.envelope import MEMPOOL
from indexer.text import counted
from wallet.funds.bank import Bank
from wallet.play.outage import Outage
from wallet.play.view import View, look
from wallet.remote import answers
from wallet.remote.client import Event, IndexClient, NotIndexed

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5


def follow(index: IndexClient, id: bytes) -> Iterator[View]:
    """The game now, again whenever it has changed, and at each keep-alive for its clocks."""
    view, outage = None, Outage()
    with closing(index.events(game=id.hex())) as events:
        for event in events:
            last, view = view, None
            try:
                with outage:
                    view = last if last and not _is_news(index, event, last) else look(index, id)
            except NotIndexed as fault:
                log.warning("%s", fault)
            if view and (view is not last or event is None):
                yield view


def await_depth(
    index: IndexClient,
    bank: Bank,
    view: View,
    seat: int | None,
    depth: int,
    tell: Callable[[str], None] | None = None,
) -> View:
    """Wait until all that the others have said is so deep. Returns early if the game changes."""
    head, tip, outage = view.head, None, Outage()
    done = is_deep(bank, view, seat, depth)
    if tell and not done:
        tell(f"Waiting until the last message has {counted(depth, 'confirmation')}.")
    while not done:
        time.sleep(_POLL_SECONDS)
        with outage:
            status = index.status()
            if status.tip != tip or index.ask(answers.Game, f"/v1/games/{view.id}").head != head:
                view, tip = look(index, view.game.id), status.tip
            done = view.head != head or is_deep(bank, view, seat, depth)
    return view


def is_deep(bank: Bank, view: View, seat: int | None, depth: int) -> bool:
    """A message is judged no earlier than those before it, so the last one tells."""
    last = next((one for one in reversed(view.said) if one.judged.verdict.seat != seat), None)
    if last is None or depth < 1:
        return True
    if view.confirmations(last) < depth:
        return False
    # The API's word is checked: one that was mined before its parent lies in an earlier block.
    height = min(last.judged.envelope.height, last.judged.moment.height)
    return bank.tip().height - last.judged.moment.height + 1 >= depth and bank.vouches(
        last.txid, height
    )


def _is_news(index: IndexClient, event: Event | None, view: View) -> bool:
    """One look takes in a whole block, and a stranger's rejected message needs none."""
    if event is None:
        return index.status().height != view.now.tip
    if not event.data.get("txid"):
        return True
    txid = bytes.fromhex(event.data["txid"])
    known = next((one.moment.height for one in view.messages if one.txid == txid), None)
    if known is None and event.is_a_strangers:
        return False
    if event.kind != "retraction" and known == (event.data.get("height") or MEMPOOL):
        return False
    try:
        now = index.ask(answers.Message, f"/v1/messages/{txid.hex()}")
    except NotIndexed:
        return known is not None
    return known != ((now.judged_height or MEMPOOL) if now.effective else None)
