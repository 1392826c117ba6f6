"""What waits goes on waiting while a proxy answers for an API or a node that is away."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from indexer.errors import GameChainError
from indexer.protocol.messages import Type
from tests.support.services import Api, command, eventually, fails, program
from tests.support.wallets import start
from wallet import Challenge, IndexClient, Lobby, Wallet
from wallet.client import BadAnswer, IndexUnavailable
from wallet.funds.backend import RelayBackend
from wallet.transport import follow

PAGE = b"<html>Something is wrong</html>"


class Front:
    """A reverse proxy before the API. With a `status` it answers all but the events by itself."""

    def __init__(self, app):
        self.app, self.status, self.refused = app, None, 0

    async def __call__(self, scope, receive, send):
        if not self.status or scope["type"] != "http" or scope["path"] == "/v1/events":
            await self.app(scope, receive, send)
            return
        await send({"type": "http.response.start", "status": self.status, "headers": []})
        await send({"type": "http.response.body", "body": PAGE})
        self.refused += 1

    def recover(self, waiting):
        """Once whoever is `waiting` has been refused more than once."""
        eventually(lambda: self.refused > 2 or waiting.done())
        self.status = None


@pytest.fixture
def front(database, pair, stack, monkeypatch):
    monkeypatch.setattr("api.routes.events.KEEP_ALIVE_SECONDS", 0.1)
    found = Front(None)

    def around(app):
        found.app = app
        return found

    found.url = stack.enter_context(Api(database, around=around)).url
    return found


@pytest.fixture
def behind(front, pair, stack):
    """Ben, with the API behind the proxy."""
    ben = pair[1]
    return Wallet(
        ben.key, ben.node, stack.enter_context(closing(IndexClient(front.url))), ben.folder
    )


@pytest.fixture
def meanwhile():
    pool = ThreadPoolExecutor()
    yield pool.submit
    pool.shutdown(wait=False)


def test_a_proxys_own_answers_are_named(front, behind):
    for status, kind, words in [
        (502, IndexUnavailable, "HTTP 502: try again soon"),
        (401, BadAnswer, "HTTP 401: check GAMECHAIN_API_URL"),
        (301, BadAnswer, "HTTP 301: check GAMECHAIN_API_URL"),
        (413, GameChainError, "HTTP 413: the request is larger"),
        (404, GameChainError, "has no relay"),
    ]:
        front.status = status
        with pytest.raises(GameChainError, match=words) as raised:
            RelayBackend(behind.index).tip()
        assert raised.type is kind


def test_a_game_is_followed_through_an_outage(pair, front, behind, meanwhile, caplog):
    id = start(pair)
    views = follow(behind.index, bytes.fromhex(id))
    next(views)
    front.status, move = 502, pair[0].move(id, "A1")
    front.recover(seen := meanwhile(next, (one for one in views if one.head != id)))
    assert seen.result(60).head == move.txid and caplog.text.count("HTTP 502") == 1


def test_confirmations_are_awaited_through_an_outage(chain, pair, front, behind, meanwhile):
    move = pair[0].move(id := start(pair), "A1")
    told = []
    session = behind.game_session(id, confirmations=1)
    deep = meanwhile(session.await_answer, Type.TMT, told.append)
    eventually(lambda: told)
    front.status = 503
    front.recover(deep)
    chain.confirm()
    assert deep.result(60).head == move.txid and deep.result().accepted[-1].is_mined


def test_the_answer_to_a_reply_is_awaited_through_an_outage(pair, front, behind, meanwhile):
    offer = Lobby(pair[0]).seek(Challenge("chess")).offer_id
    reply = Lobby(behind).join(offer)
    front.status, id = 504, Lobby(pair[0]).accept(offer).game_id
    front.recover(found := meanwhile(Lobby(behind).await_game, reply))
    assert found.result(60) == id


def test_an_engine_keeps_its_seat_while_its_node_is_away(chain, pair, front, proxy, meanwhile):
    id = start(pair, "chess", fen="k7/8/1K6/8/8/8/8/7R w - - 0 1")
    words = "play", id, "--as", "ann", "--engine", program("stockfish"), "--think", 0.05
    words += "--api-url", front.url, "--rpc-url", proxy.url, "--rpc-cookie", proxy.cookie
    proxy.before = lambda method: (502, PAGE)
    assert "502" in fails("wallet", *words)
    proxy.before = lambda method: (502, PAGE) if method == "sendrawtransaction" else None
    seat = meanwhile(command, "wallet", *words)
    eventually(lambda: proxy.calls["sendrawtransaction"] > 2 or seat.done())
    proxy.before = lambda method: None
    eventually(lambda: len(chain.mempool) == 2)
    chain.confirm()
    assert seat.result().returncode == 0 and "waiting: " in seat.result().stderr
