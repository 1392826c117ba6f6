import time

import pytest
from websockets import ConnectionClosed

from tests.gateways.clients import DUPLICATE, Nostr, nostr_game, nostr_move


def test_draws_resigning_and_two_invalid_moves(gateway, stack):
    relay = gateway("nostr")
    white, black, drawn = nostr_game(relay, stack)
    assert white.send(5002, "offer") == (False, "invalid: a draw is offered after your own move")
    nostr_move(white, black, "e2e4")
    assert white.send(5002, "offer") == (True, "offer")
    assert [black.content(), black.content()] == ["offer", "offersent"]
    assert black.send(5002, "offer") == (True, "offer")
    assert [white.content(), white.content(), black.content()] == ["offer", "gamedraw", "gamedraw"]

    white, black, resigned = nostr_game(relay, stack)
    assert white.send(5000, "connect") == (False, "invalid: you are in a game already")
    assert black.send(5003, "resign") == (True, "resigned")
    assert [white.content(), white.content()] == ["resign", "opponentresigned"]

    white, black, forfeited = nostr_game(relay, stack)
    assert "not your turn" in black.send(5001, "e7e5")[1]
    assert "illegal move" in white.send(5001, "e2e5")[1]
    nostr_move(white, black, "e2e4")
    nostr_move(black, white, "e7e5")
    assert not white.send(5001, "\0" * 500)[0]
    assert white.content() == black.content() == "gameforfeit"
    results = [relay.ended(id)["result"] for id in (drawn, resigned, forfeited)]
    assert [(one["winner"], one["reason"]) for one in results] == [
        (None, "agreement"),
        (0, "concession"),
        (1, "forfeit"),
    ]


def test_a_search_ends_with_cancelsearch_or_the_connection(gateway, stack):
    relay = gateway("nostr")
    cancelled, gone = Nostr(relay, stack), Nostr(relay, stack)
    assert cancelled.send(5000, "cancelsearch") == (False, "invalid: you are not searching")
    assert cancelled.send(5000, "connect") == cancelled.send(5000, "cancelsearch") == (True, "")
    gone.send(5000, "connect")
    gone.socket.close()
    nostr_game(relay, stack)


def test_bad_and_replayed_events_get_nostrs_errors_and_harm_no_game(gateway, stack):
    relay = gateway("nostr")
    white, black, _ = nostr_game(relay, stack)
    nostr_move(white, black, "g1f3")
    replayed, other = white.last, Nostr(relay, stack)
    for mover, waiter, move in [
        (black, white, "g8f6"),
        (white, black, "f3g1"),
        (black, white, "f6g8"),
    ]:
        nostr_move(mover, waiter, move)
    assert other.ask("EVENT", replayed)[2:] == DUPLICATE
    good = white.event(5003, "resign")
    for event, words in [
        (good | {"content": "other"}, "the id is not the hash"),
        (good | {"sig": replayed["sig"]}, "the signature does not verify"),
        (good | {"kind": "5003"}, "not of its type"),
        (good | {"content": "\ud800"}, "invalid: "),
        ({"id": "x"}, "an event has the fields"),
        (white.event(5003, "resign", age=3600), "created_at"),
        (other.event(1, "hello"), "blocked: "),
        (other.event(5001, "e2e4"), "you are in no game"),
    ]:
        verb, _, accepted, text = other.ask("EVENT", event)
        assert (verb, accepted, words in text) == ("OK", False, True)
    for frame in ("junk", "[]", '["EVENT", 7]', '["REQ", 7]', "[" * 5000, b"\xff"):
        other.socket.send(frame)
        assert other.hear()[0] == "NOTICE"
    assert other.ask("REQ", "x", {"kinds": 64})[0] == "CLOSED"
    other.socket.send("x" * 9000)
    assert other.hear() == ["NOTICE", "a frame may be 8192 bytes long"]
    with pytest.raises(ConnectionClosed):
        other.hear()
    nostr_move(white, black, "e2e4")


def test_an_event_counts_once_but_a_move_may_be_repeated_within_a_second(gateway, stack):
    relay = gateway("nostr")
    white, black, id = nostr_game(relay, stack)
    now, heard = int(time.time()), []

    def event(player, move):
        return player.event(5001, move, created_at=now, tags=[])

    def move(player, other, event):
        assert player.ask("EVENT", event)[2:] == [True, ""]
        heard.append(other.hear()[2])

    early, out = event(black, "g8f6"), event(white, "g1f3")
    assert not black.ask("EVENT", early)[2]
    move(white, black, out)
    assert white.ask("EVENT", out)[2:] == white.ask("EVENT", event(white, "g1f3"))[2:] == DUPLICATE
    move(black, white, early)
    assert white.ask("EVENT", event(white, "g1f3"))[2:] == DUPLICATE
    move(white, black, event(white, "f3g1"))
    move(black, white, event(black, "f6g8"))
    assert black.ask("EVENT", out)[2:] == DUPLICATE, "the opponent can't play it for them"
    move(white, black, out)
    again = Nostr(relay, stack, black.secret)
    assert again.ask("EVENT", event(black, "g8f6"))[2:] == [True, ""]
    heard.append(white.hear()[2])
    moves = ["g1f3", "g8f6", "f3g1", "f6g8", "g1f3", "g8f6"]
    assert [one["content"] for one in heard] == moves and len({one["id"] for one in heard}) == 6

    illegal = event(white, "e2e5")
    assert not any(white.ask("EVENT", illegal)[2] for _ in range(3))
    assert white.send(5003, "resign") == (True, "resigned"), "it has counted only once"
    assert [one["move"] for one in relay.ended(id)["moves"]] == moves
