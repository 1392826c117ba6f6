"""These tests look only at their own games, so they share a node and an index. Each still has a
host's key and a gateway of its own."""

import shutil

import pytest

from regtest.node import LocalNode
from tests.support.chain import Chain
from tests.support.services import Api, WorkerThread


@pytest.fixture(scope="package")
def idle_node(tmp_path_factory):
    local = LocalNode(tmp_path_factory.mktemp("chain"))
    yield local
    local.stop()
    shutil.rmtree(local.folder, ignore_errors=True)


@pytest.fixture(scope="package")
def chain(idle_node):
    idle_node.start()
    found = Chain(idle_node)
    found.faucet.fill()
    return found


@pytest.fixture(scope="package")
def database(postgres, tmp_path_factory):
    return postgres.create_database(tmp_path_factory.mktemp("guests").name)


@pytest.fixture(scope="package")
def api(database):
    with Api(database) as server:
        yield server


@pytest.fixture(scope="package")
def worker(chain, database, api):
    with WorkerThread(chain.local, database) as running:
        api.reaches(chain)
        yield running
