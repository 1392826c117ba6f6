import re

from indexer.games.tiger import tiger
from tests.gateways.clients import FairDice, dice_game
from tests.support.data import example
from tests.support.services import eventually, run_python


def seated(gateway, stack):
    return FairDice(gateway, stack).sit()


def commit(client):
    client.commit()
    assert client.ask("K ping request 1") in ("K ping response 1", "ID 2", "ID 3")


def test_the_documented_clients_roll_and_the_index_agrees(gateway):
    dice_server = gateway("fairdice")
    output = run_python(
        example("docs/gateways.md", "# fairdice_example.py").replace("7448", str(dice_server.port))
    )
    outcome, id = output.split()
    game = dice_server.ended(id)
    assert (game["result"]["outcome"], len(game["players"]), game["plies"]) == (int(outcome), 4, 8)


def test_no_user_text_leaves_before_its_time_and_the_chain_has_the_same_moves(gateway, stack):
    dice_server = gateway("fairdice", "--players", 2)
    first = seated(dice_server, stack)
    assert re.fullmatch(r"127\.0\.0\.1:\d+ \^ host:1/d \^ \d+ \^ [0-9a-f]+ \^ ", first.shared)
    assert (len(first.shared), first.game("MODULO 1000")) == (250, "MODULO 1000")
    second = seated(dice_server, stack)
    assert (second.shared, second.modulo) == (first.shared, "MODULO 1000")
    commit(first)
    for said in (f"USERTEXT {first.text}", "REQUEST USERTEXT 0", "REQUEST DIGESTS 0", "MODULO 2"):
        assert first.game(said).startswith("FAIL HOST_MESSAGE")
    assert "another player has sent" in second.game(f"DIGEST {first.digest.upper()}")
    assert second.game(f"DIGEST {second.digest}") == "ID 2"
    assert [first.hear(), first.hear(), second.hear()] == ["ID 1", *["PARTICIPANTS 3"] * 2]
    digests = [second.game("REQUEST DIGESTS 0,1-999"), second.hear(), second.hear()]
    assert digests[1:] == [f"DIGEST 1 {first.digest}", f"DIGEST 2 {second.digest}"]

    assert "does not give your digest" in second.game(f"USERTEXT {first.text}")
    second.tell(f"G host:1/d : USERTEXT {second.text}")
    second.tell("R 5 hello")
    assert first.hear() == "R 5 hello"
    assert "not every user text is in" in first.game("REQUEST USERTEXT 0-2")
    id = first.game("REQUEST CHAIN").removeprefix("CHAIN ")
    eventually(lambda: dice_server.api.request(f"/v1/games/{id}").json().get("plies") == 3)
    outcome = first.game(f"USERTEXT {first.text}")
    own = first.game("REQUEST USERTEXT 0").removeprefix("USERTEXT 0 ")
    texts = [first.text, second.text, own]
    assert second.hear() == outcome == f"OUTCOME {sum(int(text, 16) for text in texts) % 1000}"
    assert digests[0] == f"DIGEST 0 {tiger((first.shared + own).encode()).hex()}"
    assert first.game("CLOSING") == "CLOSED"
    game = dice_server.ended(id)
    assert [move["move"] for move in game["moves"]] == [
        *(f"DIGEST {digests[at][9:]}" for at in (1, 2, 0)),
        *(f"USERTEXT {text}" for text in texts),
    ]
    assert f"OUTCOME {game['result']['outcome']}" == outcome


def test_a_player_who_leaves_without_revealing_voids_the_roll(gateway, stack):
    dice_server = gateway("fairdice", "--players", 2)
    stays, leaves, id = dice_game(dice_server, stack)
    leaves.tell("L closed")
    assert stays.hear().endswith("void: a player left without revealing")
    assert stays.game("REQUEST USERTEXT 0").startswith("FAIL")
    assert stays.game("REQUEST IS_OPEN") != f"SHARE {stays.shared}"
    result = dice_server.ended(id)["result"]
    assert (result["reason"], result["outcome"], result["winner"]) == ("agreement", None, None)


def test_a_player_who_is_too_late_for_a_roll_asks_for_the_next(gateway, stack):
    dice_server = gateway("fairdice", "--players", 2)
    late = seated(dice_server, stack)
    first, _, _ = dice_game(dice_server, stack)
    assert "this roll is full" in late.game(f"DIGEST {late.digest}")
    assert late.sit().shared != first.shared and late.modulo == "MODULO 6"
    assert "in a game already" in first.game("REQUEST IS_OPEN")


def test_the_grammars_other_spellings(gateway, stack):
    dice_server = gateway("fairdice", "--players", 2)
    for divider in (":", " :", ": "):
        client = FairDice(dice_server, stack)
        assert client.ask(f"G host:1/d{divider}REQUEST IS_OPEN").startswith("SHARE ")
        assert (client.hear(), client.ask(f"G host:1/d{divider}CLOSING")) == ("MODULO 6", "CLOSED")

    client, answers = (
        FairDice(dice_server, stack),
        b"M:8:L openedM:9:V offer 1M:17:K ping response 7",
    )
    client.socket.sendall(b"M:9:L openingM : 9 : V requestM:1")
    assert client.lines.read(25) == answers[:25]
    client.socket.sendall(b"6:K ping request 7")
    assert client.lines.read(22) == answers[25:]
    assert (client.ask(""), client.ask("M:9:L opening")) == ("", "M:8:L opened")

    *players, id = dice_game(dice_server, stack, digits=32)
    players[0].tell(f"G host:1/d:USERTEXT {players[0].text}")
    assert players[1].game(f"USERTEXT {players[1].text}") == (outcome := players[0].hear())
    assert outcome == f"OUTCOME {dice_server.ended(id)['result']['outcome']}"


def test_the_host_is_unavailable_without_a_budget_or_a_node(gateway, chain, stack):
    poor = gateway("fairdice", "--budget", 5000)
    assert FairDice(poor, stack).game("REQUEST IS_OPEN") == "FAIL HOST_UNAVAILABLE"
    poor.child.stop()
    client = FairDice(gateway("fairdice"), stack)
    chain.local.stop()
    assert client.game("REQUEST IS_OPEN") == "FAIL HOST_UNAVAILABLE"
    chain.local.start()
    assert client.game("REQUEST IS_OPEN").startswith("SHARE ")


def test_link_messages(gateway, stack):
    client = FairDice(gateway("fairdice"), stack)
    for silent in ("K null", "K time 5", "D is a test", "U null", "V select 1"):
        client.tell(silent)
    for said, answer in [
        ("L opening", "L opened"),
        ("V request", "V offer 1"),
        ("V offer 1,3-5,7", "V select 1"),
        ("V offer 2-9", "V unsupported"),
        ("K ping request 42", "K ping response 42"),
        ("M encode ascii", "M encode ascii"),
        ("M encrypt rot13", "U M encrypt rot13"),
        ("D request", "D is GameChain FairDice gateway"),
        ("R 5 alone", "U R 5 alone"),
        ("G host:1/d : DIGEST 00", "FAIL GAME_UNAVAILABLE"),
        ("Q what", "U Q what"),
        ("\x1b[2J", "U null"),
        ("M:3:L opening", "U M:3:L opening"),
        ("M : 9 : L opening", "M:8:L opened"),
    ]:
        assert client.ask(said) == answer
    assert re.fullmatch(r"K time \d+", client.ask("K time"))
    assert (client.ask("L closing"), client.hear()) == ("L closed", "")


def test_limits_on_connections_size_rate_and_idleness(gateway, stack):
    dice_server = gateway("fairdice", "--max-connections", 3, "--max-rate", 2)
    idle, long, fast = (FairDice(dice_server, stack) for _ in range(3))
    assert {one.ask("L opening") for one in (idle, long, fast)} == {"L opened"}
    assert FairDice(dice_server, stack).hear() == "U the gateway is full"
    assert long.ask("x" * 9000) == "U a line may be 8192 bytes long"
    assert fast.ask("K null\n" * 50) == "U over 2 messages a second"
    dice_server.pass_time(600)
    assert (idle.hear(), idle.hear()) == ("U idle for too long", "")
    assert FairDice(dice_server, stack).ask("L opening") == "L opened"
