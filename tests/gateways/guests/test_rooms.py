from tests.gateways.clients import MAGIC, Rooms, system, text
from tests.support.data import example
from tests.support.services import run_python


def in_a_room(room_server, stack):
    red, black = Rooms(room_server, stack, 1), Rooms(room_server, stack, 2)
    added = red.ask(b"\x07" + red.who + text("sesame") + text(""))
    assert added[:5] == b"\x07" + text("")
    room = added[5:]
    refused = black.ask(b"\x08" + black.who + room + text("wrong"))
    assert refused == system("there is no room with that id and password")
    joined = black.ask(b"\x08" + black.who + room + text("sesame"))
    assert joined == red.hear() == b"\x08" + black.uid + text("") + room + text("")
    return red, black, room


def begin(red, black, room):
    red.socket.send(b"\x09" + red.who + room)
    return black.ask(b"\x09" + black.who + room), red.hear()


def test_the_documented_clients_finish_a_game_and_the_index_agrees(gateway):
    room_server = gateway("rooms")
    output = run_python(
        example("docs/gateways.md", "# rooms_example.py").replace("7449", str(room_server.port))
    )
    winner, id = output.split()
    game = room_server.ended(id)
    assert [move["move"] for move in game["moves"]] == [
        "h2e2",
        "h7h6",
        "e2e6",
        "a6a5",
        "b2b4",
        "a5a4",
        "b4e4",
    ]
    assert (game["result"]["winner"], game["result"]["reason"]) == (int(winner), "rules")


def test_a_game_packet_by_packet_and_no_token_is_sent_on(gateway, stack):
    room_server = gateway("rooms")
    red, black, room = in_a_room(room_server, stack)
    ping = b"\x02" + MAGIC + room
    assert red.status == b"\x05" + MAGIC + b"\0"
    assert black.ask(ping) == b"\x03" + MAGIC + text("guest 1") + text("") + b"\x01"
    for where in (room, text("")):
        echo = red.ask(b"\x01\x01" + text("an impostor") + where + text("hi") + red.who)
        assert (
            echo
            == black.hear()
            == b"\x01\x01" + text("guest 1") + where + text("hi") + red.uid + text("")
        )

    to_black, to_red = begin(red, black, room)
    assert (to_red[:5], to_red[-1], to_black[-1]) == (b"\x0a\0\0\0\x5a", 0, 1)
    ranks = [list(to_red[5 + 9 * y :][:9]) for y in range(10)]
    assert ranks[0] == [1, 3, 5, 7, 0, 8, 6, 4, 2] and ranks[9] == [
        18,
        20,
        22,
        24,
        17,
        25,
        23,
        21,
        19,
    ]
    assert ranks[2][1::6] + ranks[3][::2] == list(range(9, 16)) and set(ranks[4]) == {255}
    assert ranks[7][1::6] + ranks[6][::2] == list(range(26, 33))

    for player, piece, dx, dy in [
        (black, 28, 0, -1),
        (red, 28, 0, -1),
        (red, 0, 0, -1),
        (red, 16, 1, 0),
    ]:
        assert player.move(room, piece, dx, dy) == bytes([6, piece, dx, dy % 256, 2])
    assert red.move(room, 10, 0, 7) == black.hear() == b"\x06\x0a\x00\x07\x01"
    assert black.move(room, 21, -1, -2)[-1] == 2, "that horse has been captured"
    assert black.move(room, 19, -1, 0) == red.hear() == b"\x06\x13\xff\x00\x01"
    pong = red.ask(ping)
    id = pong[-65:-1].decode()
    assert pong[-1] == 0
    red.socket.close()
    assert black.hear() == system("guest 1 has left", room)
    back = Rooms(room_server, stack, 1)
    back.socket.send(b"\x07" + back.who + text("") * 2)
    assert [black.hear(), black.hear()] == [
        system("guest 1 is back", room),
        b"\x0b" + room + b"\x01",
    ], "to add another room is to concede"
    assert black.hear() == system("guest 1 has left", room)
    assert black.ask(ping)[-1] == 2
    game = room_server.ended(id)
    assert ([move["move"] for move in game["moves"]], game["result"]["winner"]) == (
        ["h2h9", "i9h9"],
        1,
    )
    for secret in (b"secret token", b"sesame"):
        assert secret not in red.heard + black.heard + str(game).encode()


def test_bad_packets_get_the_protocols_errors_and_harm_no_game(gateway, stack):
    room_server = gateway("rooms")
    red, black, room = in_a_room(room_server, stack)
    twin, third = Rooms(room_server, stack, 1, "another token"), Rooms(room_server, stack, 3)
    assert twin.status == b"\x05" + MAGIC + b"\x01"
    assert twin.ask(b"\x07" + red.who + text("") + text("")) == system("connect first")
    assert third.ask(b"\x08" + third.who + room + text("sesame")) == system(
        "that room has no free seat"
    )
    begin(red, black, room)
    assert third.ask(b"\x06\x0b" + red.who + room + b"\0\1\0")[-1] == 2
    for packet in [
        *(b"", "text", b"\x0a", b"\x02" + bytes(8) + room, b"\x02" + MAGIC + room + b"\0"),
        *(b"\x02" + MAGIC + b"\xff" * 4, b"\x02" + MAGIC + b"\0\0\0\1\xff"),
        b"\x01\x02" + text("") * 2 + text("I am the system"),
        b"\x01\x01" + text("") + room + text("psst") + third.who,
        b"\x07" + red.who + text("") * 2,
    ]:
        assert third.ask(packet)[:2] == b"\x01\x02"
    assert third.ask(b"\x02" + MAGIC + text("nowhere"))[-1] == 2
    assert red.move(room, 11, 0, 1) == black.hear() == b"\x06\x0b\x00\x01\x01"


def test_a_text_for_everyone_needs_no_room_id_and_each_reads_it_in_their_own_form(gateway, stack):
    room_server = gateway("rooms")
    one, other = Rooms(room_server, stack, 1), Rooms(room_server, stack, 2)
    name, words = text("guest 1"), text("hello")
    for type, tail, shown in [(0, b"", 0), (1, one.who, 1), (2, b"", 0)]:
        sent_on = tail and one.uid + text("")
        echo = one.ask(bytes([1, type]) + text("x") + words + tail)
        assert echo == bytes([1, type]) + name + words + sent_on
        assert other.hear() == bytes([1, shown]) + name + text("") + words + sent_on
