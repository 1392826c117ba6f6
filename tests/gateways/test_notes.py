import io
import json

import chess.pgn
import httpx
from nostr_sdk import Event as SdkEvent

from tests.gateways.clients import Nostr
from tests.support.data import example
from tests.support.services import run_python


def test_the_documented_nostr_sdk_clients_finish_a_game_that_is_then_a_note(
    gateway, chain, api, stack
):
    relay = gateway("nostr")
    output = run_python(
        example("docs/gateways.md", "# nostr_example.py").replace("7447", str(relay.port))
    )
    word, id = output.split()
    game = relay.ended(id)
    assert [move["move"] for move in game["moves"]] == ["f2f3", "e7e5", "g2g4", "d8h4"]
    assert (word, game["result"]["winner"], game["result"]["reason"]) == (
        "gamecheckmate",
        1,
        "rules",
    )
    chain.confirm()
    api.reaches(chain)

    reader = Nostr(relay, stack)
    verb, _, note = reader.ask("REQ", "games", {"kinds": [64]})
    assert (verb, reader.hear()) == ("EVENT", ["EOSE", "games"])
    assert SdkEvent.from_json(json.dumps(note)).verify()
    assert chess.pgn.read_game(io.StringIO(note["content"])).headers["Result"] == "0-1"
    assert reader.ask("REQ", "again", {"ids": [note["id"]]})[2]["id"] == note["id"]
    assert reader.hear() == ["EOSE", "again"]
    for filter in ({"until": note["created_at"] - 1}, {"authors": [reader.key]}, {"#i": ["x"]}):
        assert reader.ask("REQ", "none", filter) == ["EOSE", "none"]
    accept = {"Accept": "application/nostr+json"}
    about = httpx.get(f"http://127.0.0.1:{relay.port}", headers=accept, trust_env=False)
    assert (about.json()["supported_nips"], about.json()["self"]) == ([1, 11, 64], note["pubkey"])
    assert about.headers["access-control-allow-origin"] == "*"
