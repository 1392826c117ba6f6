import gc
import os
import secrets
import shutil
import tempfile
import tomllib
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings
from platformdirs import user_cache_path
from playwright.sync_api import expect, sync_playwright

import indexer.worker.worker
from indexer import settings
from indexer.games import registry
from indexer.node.rpc import Node
from indexer.worker.connection import sole_writer
from indexer.worker.worker import Worker
from regtest.node import LocalNode
from regtest.postgres import LocalPostgres
from tests.support.chain import SMALL_NODE, Chain, FundedChain
from tests.support.compiled import share_compiled_sql
from tests.support.data import example
from tests.support.proxy import Proxy
from tests.support.services import Api, WorkerThread, eventually, execute, program
from tests.support.table import Desk
from wallet import IndexClient, Key, KeyStore, Wallet

hypothesis_settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
hypothesis_settings.load_profile("seeded")
expect.set_options(timeout=60_000)

_TEMP_ROOT = "PYTEST_DEBUG_TEMPROOT"


def pytest_configure():
    """Nodes and databases make and delete many files, which costs far less in memory."""
    memory = Path("/dev/shm")
    roomy = memory.is_dir() and shutil.disk_usage(memory).free > 2**32
    if roomy and not os.statvfs(memory).f_flag & os.ST_NOEXEC:
        os.environ.setdefault(_TEMP_ROOT, str(memory))
    gc.set_threshold(50_000)
    # Most of the tests' workers are idle most of the time, and each poll costs the node too.
    indexer.worker.worker.POLL_SECONDS *= 2
    share_compiled_sql()


def pytest_collection_finish():
    """What the imports made lives for ever, and each full collection would walk it again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def own_settings(tmp_path, monkeypatch):
    """No test sees the user's own keys, node or database."""
    for name in list(os.environ):
        if name.startswith("GAMECHAIN_") and name not in (settings.BITCOIND, "GAMECHAIN_POSTGRES"):
            monkeypatch.delenv(name)
    for name in ("ALL_PROXY", "all_proxy"):
        monkeypatch.delenv(name, raising=False)
    # What was fetched once stays in reach, and a node in the user's own home does not.
    monkeypatch.setenv("XDG_CACHE_HOME", str(user_cache_path()))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.setenv(settings.REGTEST_DIR, str(tmp_path / "regtest"))


@pytest.fixture
def stack():
    """Closes what a test opens."""
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def desk():
    return Desk()


@contextmanager
def running_postgres(*settings):
    # Not in pytest's folder, which the server's user can't enter if the tests run as root.
    folder = Path(tempfile.mkdtemp(prefix="gamechain-test-", dir=os.environ.get(_TEMP_ROOT)))
    (folder / "postgres").mkdir()
    for path in (folder, folder / "postgres"):
        path.chmod(0o755)
    server = LocalPostgres(folder)
    try:
        server.start("fsync=off", *settings)
        yield server
    finally:
        server.stop()
        shutil.rmtree(folder)


@pytest.fixture(scope="session")
def postgres():
    """It never crashes and has no replica, so it writes as little WAL as it can."""
    with running_postgres("wal_level=minimal", "max_wal_senders=0", "full_page_writes=off") as one:
        yield one


@pytest.fixture
def own_postgres():
    """A server that the test may stop."""
    with running_postgres() as server:
        yield server


@pytest.fixture(scope="session")
def funded(tmp_path_factory):
    found = FundedChain(tmp_path_factory.mktemp("funded"))
    yield found
    shutil.rmtree(found.folder)


@pytest.fixture(scope="session")
def migrated(postgres):
    """The name of a database with the schema and no rows. A copy costs less than the migrations."""
    with sole_writer(postgres.create_database("migrated")):
        return "migrated"


@pytest.fixture(scope="session")
def indexed(postgres, funded, tmp_path_factory):
    """The name of a database with the index of the funded chain."""
    local = LocalNode(tmp_path_factory.mktemp("indexed"))
    funded.copy_to(local)
    try:
        local.start(*SMALL_NODE)
        Worker(local.rpc, postgres.create_database("indexed")).sync()
    finally:
        local.stop()
        shutil.rmtree(local.folder)
    return "indexed"


@pytest.fixture
def new_database(postgres):
    names = []

    def create(template="template1"):
        names.append(name := f"test_{secrets.token_hex(6)}")
        statement = f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy"
        execute(postgres.url("postgres"), statement)
        return postgres.url(name)

    yield create
    for name in names:
        execute(postgres.url("postgres"), f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def database(new_database, request):
    """A copy of what the test's worker would begin by making. It is empty if the test has no chain
    to index, or has the mark `empty_database`."""
    if not request.node.get_closest_marker("empty_database"):
        for fixture, template in (("worker", "indexed"), ("chain", "migrated")):
            if fixture in request.fixturenames:
                return new_database(request.getfixturevalue(template))
    return new_database()


@pytest.fixture
def idle_node(tmp_path):
    """A node that the test starts, with flags of its own."""
    local = LocalNode(tmp_path / "chain")
    yield local
    local.stop()
    shutil.rmtree(local.folder, ignore_errors=True)


@pytest.fixture
def node(idle_node, request):
    """It has no blocks, unless the test uses `chain` too."""
    if "chain" in request.fixturenames:
        request.getfixturevalue("funded").copy_to(idle_node)
    idle_node.start(*SMALL_NODE)
    return idle_node


@pytest.fixture
def chain(node, funded):
    return Chain(node, funded.coins)


@pytest.fixture
def proxy(node):
    with Proxy(node) as found:
        yield found


@pytest.fixture
def sync(idle_node, database):
    return lambda url=database, **options: Worker(idle_node.rpc, url, **options).sync()


@pytest.fixture
def api(database):
    with Api(database) as server:
        yield server


@pytest.fixture
def worker(chain, database, api):
    """A worker that follows the chain in the background."""
    with WorkerThread(chain.local, database) as running:
        eventually(lambda: api.request("/readyz").is_success)
        api.reaches(chain)
        yield running


@pytest.fixture
def afresh(new_database, migrated, sync):
    """What an index built from nothing says."""

    def build():
        sync(url := new_database(migrated))
        with Api(url) as server:
            return server.everything()

    return build


@pytest.fixture
def env(idle_node, database, tmp_path, monkeypatch):
    """The settings with which commands reach the test's node and database."""
    found = idle_node.env | {settings.DATABASE_URL: database}
    found[settings.WALLET_DIR] = str(tmp_path / "wallet")
    for name, value in found.items():
        monkeypatch.setenv(name, value)
    return found


@pytest.fixture
def wallet_of(chain, api, env, monkeypatch, stack):
    """Makes a stored key with coins of its own, and opens its wallet."""
    monkeypatch.setenv(settings.API_URL, api.url)
    store = KeyStore()

    def open_wallet(name, coins=5, node=chain.local, fees=None):
        if name not in store.names():
            key = store.add(name, Key.generate())
            if coins:
                chain.faucet.fund([key.script], coins=coins)
        parts = store.load(name), Node(node.url, node.cookie), IndexClient(), store.folder, fees
        return stack.enter_context(Wallet(*parts))

    return open_wallet


@pytest.fixture
def pair(wallet_of, worker):
    """The wallets of ann and ben, with a worker running."""
    return wallet_of("ann"), wallet_of("ben")


@pytest.fixture
def relay(chain, database, worker):
    """A second API, which relays to the test's node."""
    with Node(chain.local.url, chain.local.cookie) as node, Api(database, relay=node) as server:
        yield server


@pytest.fixture
def remote(wallet_of, tmp_path, stack):
    """Opens a wallet that has only an API's address. Its settings are `env`."""

    def open_wallet(name, url, coins=5, fees=None):
        store = KeyStore(tmp_path / f"{name}'s")
        if name not in store.names():
            store.add(name, wallet_of(name, coins).key)
        found = stack.enter_context(
            Wallet(store.load(name), None, IndexClient(url), store.folder, fees)
        )
        found.env = {settings.API_URL: url, settings.WALLET_DIR: str(store.folder)}
        found.env |= {settings.RPC_URL: "", settings.RPC_COOKIE: ""}
        return found

    return open_wallet


@pytest.fixture(scope="module")
def chromium():
    """Not for the session: while Playwright runs, `asyncio.run` does not."""
    # The shell draws no toolbars, which in the full browser cost more than our pages.
    path = shutil.which("chromium-headless-shell") or program("chromium")
    with sync_playwright() as playwright:
        found = playwright.chromium.launch(executable_path=path)
        yield found
        found.close()


@pytest.fixture
def browser(chromium):
    yield chromium
    for context in chromium.contexts:
        context.close()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a plug-in game for the commands, as the docs say to."""

    def lay_out(source):
        site = tmp_path / "site"
        (info := site / "nim-1.0.dist-info").mkdir(parents=True)
        (site / "nim.py").write_text(source)
        project = tomllib.loads(example("docs/guides/add-a-game.md", "# pyproject.toml"))["project"]
        [(group, entries)] = project["entry-points"].items()
        lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
        (info / "entry_points.txt").write_text("\n".join(lines))
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: nim\nVersion: 1.0\n")
        monkeypatch.setenv("PYTHONPATH", str(site))

    return lay_out


@pytest.fixture
def nim(monkeypatch):
    """The documented plug-in game, in this process."""
    exec(example("docs/guides/add-a-game.md", "# nim.py"), module := {"__name__": __name__})
    monkeypatch.setitem(registry.rule_sets(), "nim", module["Nim"])
    return module["Nim"]


@pytest.fixture
def unsplit(monkeypatch):
    """A key's only coin stays one."""
    monkeypatch.setattr("indexer.node.backend.CHANGE_OUTPUTS", 1)
