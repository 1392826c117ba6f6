"""What a release stored still opens, and what it offered is still offered."""

import json
from pathlib import Path

import pytest

from indexer.protocol.envelope import open_envelope
from indexer.records import archive, proof
from indexer.store import state
from indexer.worker import rebuild
from indexer.worker.connection import sole_writer
from tests.releases import interface, surface
from tests.releases.pin import PASSPHRASE
from tests.support.services import execute, run_python
from tests.support.spec import Person, alice
from wallet import KeyStore
from wallet.budget import GameBudget
from wallet.funds.account import journal_path
from wallet.funds.outbox import Journal
from wallet.signing_log import signed_turns

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/openapi.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def pruned(now, then):
    """`now` without the fields that `then` did not have."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: pruned(now[name], then[name]) for name in then if name in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [pruned(*pair) for pair in zip(now, then, strict=True)]
    return now


def with_forgeable_apart(answers):
    """The first two counted their one forgeable game, an undecided Go, with the bound ones."""
    [game] = [one for one in answers["games"] if one["forgeable"]]
    if "consented" in game["players"][0]:
        game["players"][0]["consented"] = False
    [player] = [one for one in answers["players"] if one["key"] == alice.hex]
    player["record"]["games"] -= 1
    player["record"]["undecided"] -= 1
    player["forgeable_records"] = {"go": player["records"].pop("go")}
    del player["forgeable_records"]["go"]["forgeable"]
    if "seats" in player:
        player["seats"] = [one for one in player["seats"] if one["game"] != "go"]
        answers["named"][0]["games"] -= 1
    return answers


def test_each_release_is_pinned():
    assert [folder.name for folder in RELEASES] == ["0.1.0", "0.2.0", "0.3.0"]


def test_its_database_opens_whole(release, database, api):
    execute(database, (release / "database.sql").read_text())
    answers = json.loads((release / "answers.json").read_text())
    if release in RELEASES[:2]:
        answers = with_forgeable_apart(answers)
    with sole_writer(database) as connection, connection.begin():
        # As the worker does when it starts. The pinned chain has no node.
        rebuild.rebuild_if_rules_changed(connection)
    with sole_writer(database) as connection, connection.begin():
        assert rebuild.verify_index(connection)[1] == []
        assert state.read_state(connection).rules == state.RuleVersions.installed()
    assert pruned(api.everything(), answers) == answers


@pytest.mark.parametrize("name", ["plain", "encrypted"])
def test_its_key_files_open(release, name):
    assert KeyStore(release).load(name, PASSPHRASE).secret.secret == Person(name).secret.secret


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_its_wallet_still_knows_what_it_has_signed(release):
    [raw] = Journal.read(journal_path(release / "wallet", "regtest", alice.key)).sent
    move = open_envelope(bytes.fromhex(raw))
    signed = signed_turns(release / "wallet", move.message.previous, alice.key)
    assert [noted.envelope.txid for noted in signed[move.message.previous.hex()]] == [move.txid]


@pytest.mark.parametrize("release", RELEASES[2:], ids=lambda folder: folder.name)
def test_its_wallet_still_knows_what_it_has_paid_and_agreed_to(release):
    [terms] = (release / "wallet" / "games").glob("*.terms")
    id = bytes.fromhex(terms.stem)
    assert GameBudget(release / "wallet", id, alice.key, 0).has_paid_for("TMT-1")
    assert terms.read_text() == id.hex()


def test_its_proof_and_archive_hold(release):
    proven = proof.check((release / "proof.json").read_bytes()).replayed
    [archived] = archive.check((release / "archive.car").read_bytes()).games
    assert proven.game.standing == archived.game.standing == "finished/1/rules"


def test_nothing_is_removed_from_its_api(release, api):
    then, now = json.loads((release / "openapi.json").read_text()), api.get("/openapi.json")
    assert "/v1/games/{id} application/json .moves[].txid: string" in interface.routes(then)
    assert interface.routes(then) - interface.routes(now) == set()
    newly_required = interface.required(now) - interface.required(then)
    assert [one for one in newly_required if one[0] in then["paths"]] == []


def test_nothing_is_removed_from_its_commands_and_library(release):
    then = set((release / "interface.txt").read_text().splitlines())
    assert {"wallet new --against", "Wallet.move 2 move"} <= then
    assert then - interface.flags() - interface.library() == set()


def test_its_python_names_work_at_their_old_paths(release):
    pinned = (release.parent / "surface" / f"{release.name}.txt").read_text().splitlines()
    assert {"wallet:Wallet.broadcast 1 message", "indexer.node.rpc:Node.call"} <= set(pinned)
    assert surface.missing(pinned) == set()
    assert surface.missing(["wallet:Wallet.castle"]) == {"wallet:Wallet.castle"}


def test_the_docs_list_all_that_was_released_as_public(release):
    def unplaced(facts):
        return {fact.partition(":")[2] for fact in facts}

    pinned = (release.parent / "surface" / f"{release.name}.txt").read_text().splitlines()
    assert unplaced(pinned) - unplaced(surface.facts(surface.stated())) == set()


@pytest.mark.parametrize("path", ["wallet.play.view", "wallet.remote.answers", "wallet.purse"])
def test_an_old_path_can_be_a_programs_first_import(path):
    assert run_python(f"import {path}; print({path}.__doc__ is not None)") == "True\n"
