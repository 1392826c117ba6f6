import socket

import pytest

from api.routes import events
from indexer import settings
from regtest.process import Child, free_port
from tests.support.services import BIN, Listener, eventually, execute
from tests.support.spec import alice, bob, carol
from tests.support.table import X_WINS


def test_a_move_is_told_then_confirmed_then_retracted_by_a_reorg(chain, worker, api):
    table = chain.table()
    chain.confirm()
    api.reaches(chain)
    with Listener(api, game=table.id) as listener:
        first = table.move(alice, X_WINS[0])
        event = listener.next()
        assert (event["event"], event["move"], event["ply"]) == ("message", X_WINS[0], 1)
        assert (event["game_id"], event["player"], event["height"]) == (table.id, 0, None)
        second = table.move(bob, X_WINS[1])
        assert listener.take(1) == [("message", second.id)]
        chain.confirm()
        assert listener.take(2) == [("confirmation", first.id), ("confirmation", second.id)]
        chain.reorg(1, chain.rival(first), chain.rival(second))
        assert listener.take(2) == [("retraction", second.id), ("retraction", first.id)]


@pytest.mark.parametrize("recent", [2, 1000])
def test_a_stream_resumes_from_any_event_with_no_gap_and_no_repeat(
    chain, sync, api, monkeypatch, recent
):
    for name, value in {"_RECENT": recent, "_PAGE": 3, "_SCAN": 5}.items():
        monkeypatch.setattr(events, name, value)
    sync()
    with Listener(api) as listener:
        ours, theirs = chain.table(), chain.table((bob, carol))
        for who, move in zip([alice, bob] * 3, X_WINS, strict=False):
            ours.move(who, move)
            sync()
        theirs.moves(X_WINS)
        chain.confirm()
        sync()
        everything = [listener.next() for _ in range(19)]
    assert len({event["id"] for event in everything}) == 19
    for at, event in enumerate(everything[:-1], 1):
        with Listener(api, event["id"]) as resumed:
            assert [resumed.next() for _ in everything[at:]] == everything[at:]
    for filter, table in [({"game": ours.id}, ours), ({"player": carol.hex}, theirs)]:
        expected = [event for event in everything if event["game_id"] == table.id]
        with Listener(api, 0, **filter) as filtered:
            assert [filtered.next() for _ in expected] == expected


def test_a_quiet_stream_is_kept_alive(chain, sync, api, monkeypatch):
    monkeypatch.setattr(events, "KEEP_ALIVE_SECONDS", 0.05)
    sync()
    with Listener(api) as listener:
        assert next(listener.lines).startswith(":")


def test_text_from_the_chain_cannot_forge_an_event(chain, worker, api):
    forged = "\n\nevent: reset\ndata: {}\r\n\r\n\u2028\x85"
    table = chain.table(game="other")
    with Listener(api, 0) as listener:
        table.move(alice, forged)
        while (event := listener.next())["move"] is None:
            assert event["event"] == "message"
    assert event["move"] == forged


def test_slow_clients_hold_up_nobody_and_no_connection(chain, worker, api, stack, monkeypatch):
    # A comment must not fall inside an event that is sent in pieces.
    monkeypatch.setattr(events, "KEEP_ALIVE_SECONDS", 0.02)
    for _ in range(20):
        slow = stack.enter_context(socket.socket())
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect(("127.0.0.1", api.port))
        slow.sendall(b"GET /v1/events HTTP/1.1\r\nHost: x\r\n\r\n")
    eventually(lambda: api.app.state.event_feed.listeners == 20)
    table = chain.table(game="other", how={"hold": True})
    with Listener(api) as listener:
        chain.mine(table.stt)
        for _ in range(3):
            # Each NUL is six bytes of JSON, so together these overfill any socket's buffers.
            moves = table.moves([bytes(65_000)] * 6)
            chain.mine(*moves)
        assert listener.take(19)[-1] == ("message", moves[-1].id)
    eventually(lambda: api.app.state.database._engine.pool.checkedout() == 0)
    stack.close()
    eventually(lambda: api.app.state.event_feed.listeners == 0)


def test_open_streams_are_limited(chain, sync, api, monkeypatch):
    monkeypatch.setattr(events, "MAX_LISTENERS", 1)
    sync()
    with Listener(api):
        eventually(lambda: api.app.state.event_feed.listeners)
        assert "at most 1 event streams" in api.request("/v1/events").json()["detail"]


def test_several_processes_serve_one_stream(
    chain, worker, api, database, tmp_path, stack, monkeypatch
):
    monkeypatch.setenv(settings.DATABASE_URL, database)
    port = free_port()
    child = Child("api", tmp_path, [BIN / "gamechain-api", "--port", str(port), "--workers", "2"])
    stack.callback(child.stop)
    api.http.base_url = f"http://127.0.0.1:{port}"

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    eventually(lambda: "serving" in child.log.read_text() and listens())
    listeners = [stack.enter_context(Listener(api)) for _ in range(8)]
    table = chain.table()
    events = [listener.next() for listener in listeners]
    assert events == [events[0]] * 8 and events[0]["txid"] == table.id
    child.stop()
    assert "Traceback" not in child.log.read_text()


def test_streams_end_when_the_log_goes_backwards(chain, sync, api, database):
    old = [chain.table().id for _ in range(3)]
    sync()
    with Listener(api, 0) as listener:
        assert {txid for _, txid in listener.take(3)} == set(old)
        execute(database, "TRUNCATE events RESTART IDENTITY")
        with pytest.raises(AssertionError, match="the stream ended"):
            listener.next()
    assert api.request("/v1/events", after=listener.last_id).status_code == 409
    with Listener(api) as fresh:
        table = chain.table()
        sync()
        assert fresh.take(1) == [("message", table.id)]
