"""Silence, dropped connections and restarts."""

import time

import pytest
from nostr_sdk import Filter
from websockets import ConnectionClosed

from tests.gateways.clients import (
    FairDice,
    Nostr,
    Rooms,
    Sdk,
    dice_game,
    nostr_game,
    nostr_move,
    rooms_game,
    system,
    text,
)

CANNON, REPLY = b"\x06\x0a\xfd\x00\x01", b"\x06\x1b\x00\xff\x01"


def test_only_the_time_of_the_player_on_turn_runs_and_then_the_game_ends(gateway, stack):
    relay, hall = gateway("nostr", "--idle", 8), gateway("rooms", "--idle", 8)
    casino = gateway("fairdice", "--idle", 8, "--players", 2)
    stays, drops, rolled = dice_game(casino, stack)
    stays.tell(f"G host:1/d : USERTEXT {stays.text}")
    drops.drop()
    early = FairDice(casino, stack).sit()
    early.commit()
    white, black, chess = nostr_game(relay, stack)
    red, other, room = rooms_game(hall, stack)
    xiangqi = red.game_id(room)
    nostr_move(white, black, "e2e4")
    assert red.move(room, 10, -3, 0) == other.hear() == CANNON
    time.sleep(4.2)
    nostr_move(black, white, "e7e5")
    assert other.move(room, 27, 0, -1) == red.hear() == REPLY
    time.sleep(4.2)
    nostr_move(white, black, "g1f3")
    assert red.move(room, 10, 0, 4)[-1] == 1
    assert early.ask("K ping request 1") == "K ping response 1"
    assert stays.hear().endswith("void: a player did not reveal in time")

    other.socket.close()
    assert red.hear() == system("guest 2 has left", room)
    assert (white.content(), red.hear()) == ("opponentresigned", b"\x0b" + room + b"\0")
    late = Rooms(hall, stack, 2)
    assert [late.hear() for _ in range(6)][-1] == b"\x0b" + room + b"\0"
    results = [relay.ended(id)["result"] for id in (chess, xiangqi, rolled)]
    assert [one["winner"] for one in results] == [0, 0, None]


def test_a_nostr_guest_fetches_what_they_missed_also_after_a_crash(gateway, stack):
    relay = gateway("nostr")
    white, black = Sdk(relay, stack), Sdk(relay, stack)
    white.send(5000, "connect")
    black.send(5000, "connect")
    assert white.hear() == black.hear() == "gameisfound"
    id = black.tags["game"]
    white.send(5001, "f2f3")
    white.send(5002, "offer")
    assert [black.hear(), black.hear()] == ["f2f3", "offersent"]
    white.close()
    black.send(5001, "e7e5")
    black.close()
    relay.crash()

    white = Sdk(relay, stack, white.keys)
    assert [white.hear() for _ in range(3)] == ["gameisfound", "e7e5", "gamestate"]
    assert (white.tags["moves"], white.tags["turn"]) == ("f2f3 e7e5", "white")
    black = Sdk(relay, stack, black.keys, Filter().author(white.keys.public_key()))
    assert [black.hear(), black.hear()] == ["f2f3", "offer"]
    white.send(5001, "g2g4")
    assert black.hear() == "g2g4", "they have sent nothing on this connection"
    white.close()
    black.send(5001, "d8h4")
    black.close()
    assert relay.ended(id)["result"]["winner"] == 1
    relay.crash()
    white = Sdk(relay, stack, white.keys)
    assert [white.hear() for _ in range(4)][2:] == ["d8h4", "gamecheckmate"]


def test_a_client_of_the_draft_comes_back_by_searching_and_hears_no_other_game(gateway, stack):
    relay = gateway("nostr")
    white, black, id = nostr_game(relay, stack)
    black.socket.close()
    white.send(5001, "e2e4")
    stranger = Nostr(relay, stack)
    assert stranger.ask("REQ", "all", {"kinds": [5000, 5001]}) == ["EOSE", "all"]
    black = Nostr(relay, stack, black.secret)
    assert black.send(5000, "connect") == (True, "")
    assert dict(black.hear()[2]["tags"])["game"] == id
    assert black.hear()[2:] == [True, "black"]
    assert (black.hear(), black.content()) == (["EVENT", 5002, white.last], "gamestate")
    nostr_move(black, white, "e7e5")
    nostr_move(white, black, "g1f3")
    newest = stranger.ask("REQ", "one", {"#p": [black.key], "kinds": [5001], "limit": 1})
    assert (newest[1], newest[2]["content"], stranger.hear()[0]) == ("one", "g1f3", "EOSE")


def test_a_guest_of_a_room_is_shown_the_game_again_also_after_a_crash(gateway, stack):
    hall = gateway("rooms")
    red, black, room = rooms_game(hall, stack)
    start, id = red.heard[-96:], red.game_id(room)
    assert red.move(room, 10, -3, 0) == black.hear() == CANNON
    dead, red = red, Rooms(hall, stack, 1)
    with pytest.raises(ConnectionClosed):
        dead.hear()
    joined = b"\x08" + red.uid + text("") + room + text("")
    assert [red.hear() for _ in range(3)] == [joined, start, CANNON]
    assert [black.hear(), black.hear()] == [
        system("guest 1 has left", room),
        system("guest 1 is back", room),
    ]
    assert black.move(room, 27, 0, -1) == red.hear() == REPLY

    hall.crash()
    impostor = Rooms(hall, stack, 1, "another token")
    assert impostor.move(room, 10, 0, 4)[-1] == 2
    red = Rooms(hall, stack, 1)
    told = [joined, start, CANNON, REPLY]
    assert [red.hear() for _ in range(4)] == told
    red.socket.send(b"\x08" + red.who + room + text("sesame"))
    assert [red.hear() for _ in range(4)] == told
    assert red.move(room, 10, 0, 4)[-1] == 1
    red.socket.close()
    black = Rooms(hall, stack, 2)
    black.add_room()
    assert (hall.ended(id)["plies"], hall.ended(id)["result"]["winner"]) == (3, 0)
    hall.crash()
    red = Rooms(hall, stack, 1)
    assert [red.hear() for _ in range(6)][-1] == b"\x0b" + room + b"\0"


def test_a_roll_goes_on_after_a_crash_for_those_who_know_their_user_text(gateway, stack):
    casino = gateway("fairdice", "--players", 2)
    first, second, id = dice_game(casino, stack)
    first.tell(f"G host:1/d : USERTEXT {first.text}")
    assert first.ask("K ping request 1") == "K ping response 1"
    second.drop()
    casino.crash()
    assert FairDice(casino, stack).game("USERTEXT 00") == "FAIL GAME_UNAVAILABLE"
    outcome = FairDice(casino, stack).game(f"USERTEXT {second.text}")
    assert outcome == f"OUTCOME {casino.ended(id)['result']['outcome']}"
    casino.crash()
    back = FairDice(casino, stack)
    assert back.game(f"USERTEXT {first.text}") == outcome
    assert back.game("REQUEST USERTEXT 0").startswith("USERTEXT 0 ")
