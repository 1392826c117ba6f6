"""Write this version's fixtures: `python -m tests.releases.pin`. Once released, they are fixed."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

from indexer.worker.worker import Worker
from regtest.bench.harness import open_bench
from tests.releases import interface, surface
from tests.support.chain import Chain
from tests.support.services import Api
from tests.support.spec import Person, alice, bob
from wallet import IndexClient, Key, KeyStore, Wallet

PASSPHRASE = "correct horse"


def play(chain):
    """A little of everything that is stored. Returns the game that is proved and archived."""
    control = {"type": "absolute", "seconds-per-player": 3600}
    mated = chain.table(game="chess", ranked=True, time_control=control, rules_edition=2)
    mated.moves(["f2f3", "e7e5", "g2g4", "d8h4"])
    mated.send("ACC", alice)
    exposed = chain.table(game="xiangqi", rules_edition=2, record={"Site": "Town hall"})
    exposed.move(alice, "h2e2")
    exposed.expose(bob, exposed.move(alice, "b2e2", to=exposed.stt, hold=True))
    chain.lobby("PRO", alice, data='{"name": "Alice"}')
    go = chain.table(game="go", board_width=5, auth=None)
    go.moves([";B[cc]C[hello]", b"\xff"])
    offer = chain.lobby("LFG", alice, data="play chess ranked total=3600")
    chain.lobby("ACC", alice, chain.lobby("WTP", bob, offer), f"gc:{mated.id}")
    go.move(bob, "waits", to="00" * 32)
    chain.confirm()
    go.send("CCD", bob, to=go.stt)
    return mated


def keep_a_move(chain, api, game, folder):
    """The wallet's files for a reply that has left the machine."""
    key = Key.from_secret(alice.secret.secret)
    wallet = Wallet(key, chain.rpc, IndexClient(api.url), folder)
    wallet.move(game.id, "B2")
    for lock in folder.rglob("*.lock"):
        lock.unlink()


def pin(folder):
    with open_bench() as bench:
        chain, url = Chain(bench.node), bench.database()
        chain.stock([alice, bob])
        unanswered = chain.table(rules_edition=2)
        game = play(chain)
        Worker(bench.rpc, url, chain.height - 10).sync()
        dump = bench.postgres.run("pg_dump", "--no-owner", "--no-comments", "--inserts", url)
        statements = (
            line for line in dump.splitlines() if line and not line.startswith(("--", "\\"))
        )
        (folder / "database.sql").write_text("\n".join(statements) + "\n")
        with Api(url) as api:
            for name, path in [("proof.json", "proof"), ("archive.car", "archive.car")]:
                (folder / name).write_bytes(api.request(f"/v1/games/{game.id}/{path}").content)
            for name, value in [
                ("answers", api.everything()),
                ("openapi", api.get("/openapi.json")),
            ]:
                (folder / f"{name}.json").write_text(json.dumps(value) + "\n")
            keep_a_move(chain, api, unanswered, folder / "wallet")
    public = surface.facts(surface.stated())
    names = {fact.partition(":")[2].split()[0] for fact in public}
    library = {fact for fact in interface.library() if fact.split()[0] in names}
    for path, facts in [
        (folder / "interface.txt", interface.flags() | library),
        (folder.parent / "surface" / f"{folder.name}.txt", public),
    ]:
        path.write_text("\n".join(sorted(facts)) + "\n")
    for name, passphrase in [("plain", None), ("encrypted", PASSPHRASE)]:
        KeyStore(folder).add(name, Key.from_secret(Person(name).secret.secret), passphrase)


if __name__ == "__main__":
    target = Path(__file__).with_name(version("gamechain-indexer"))
    if target.exists():
        sys.exit(f"{target.name} is pinned already: raise the version first")
    target.mkdir()
    pin(target)
