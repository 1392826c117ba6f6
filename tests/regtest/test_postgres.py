"""Which Postgres a regtest folder gets."""

import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from indexer.errors import GameChainError
from regtest import conda, postgres
from regtest.postgres import SETTING, LocalPostgres, find_programs


@pytest.fixture
def machine(monkeypatch, stack):
    """A folder that stands for the machine. The user `nobody` can enter it, unlike `tmp_path`."""
    root = Path(stack.enter_context(tempfile.TemporaryDirectory(" a machine")))
    root.chmod(0o755)
    monkeypatch.setattr(postgres, "_FOLDERS", [f"{root.relative_to('/')}/lib/*"])
    monkeypatch.setattr(postgres, "_cache", lambda: root / "cache")
    monkeypatch.setenv("PATH", str(root / "path"))
    monkeypatch.delenv(SETTING, raising=False)
    return root


def install(folder, version, programs=("postgres", "initdb")):
    folder.mkdir(parents=True)
    for name in programs:
        (folder / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {version}'\n")
        (folder / name).chmod(0o755)
    return folder


def test_the_setting_comes_first_then_the_path_then_the_machine_then_the_cache(
    machine, monkeypatch
):
    cached = install(machine / "cache/postgres-16/bin", "16.14")
    (cached.parent / conda.COMPLETE).touch()
    install(machine / "lib/14", "14.9")
    install(machine / "lib/19", "19.1", ["psql", "pg_dump"])
    assert find_programs() == cached
    install(machine / "lib/15", "15.18 (Debian 15.18-0+deb12u1)")
    newest = install(machine / "lib/18", "18beta1")
    assert find_programs() == newest
    on_path = install(machine / "path", "17.2")
    assert find_programs() == on_path
    assert [find_programs(major) for major in (14, 16)] == [machine / "lib/14", cached]
    for chosen in (cached, cached / "postgres"):
        monkeypatch.setenv(SETTING, str(chosen))
        assert find_programs() == cached
    for wrong in ("absent", "lib/19", "lib/19/psql"):
        monkeypatch.setenv(SETTING, str(machine / wrong))
        with pytest.raises(GameChainError, match="is not a Postgres server"):
            find_programs()


def test_data_gets_the_major_version_that_made_it(machine, monkeypatch, stack):
    for major in (15, 16, 17):
        install(machine / f"lib/{major}", f"{major}.1")
    old = LocalPostgres(machine / "regtest")
    stack.callback(old.delete)
    old.prepare()
    old.data.mkdir()
    (old.data / "PG_VERSION").write_text("16\n")
    assert old.run("postgres") == "postgres (PostgreSQL) 16.1\n"
    monkeypatch.setenv(SETTING, str(machine / "lib/17"))
    with pytest.raises(GameChainError, match="is Postgres 17, but Postgres 16 made"):
        old.start()
    (old.data / "PG_VERSION").write_text("")
    with pytest.raises(GameChainError, match="is damaged"):
        old.start()


def test_a_fetch_that_fails_says_why_and_how_to_do_without(machine):
    (machine / "cache").touch()
    with pytest.raises(GameChainError, match=rf"can't fetch Postgres \(.*exists.*{SETTING}"):
        find_programs()


def test_a_fetch_starts_afresh_after_an_interruption_and_happens_once(tmp_path, monkeypatch, stack):
    home, found = tmp_path / "home", []
    stack.callback(os.umask, os.umask(0o077))

    async def download(folder, specs, downloads):
        found.append([path for path in folder.iterdir() if path != downloads])
        shutil.copy(__file__, folder)
        if len(found) == 1:
            raise ConnectionResetError

    monkeypatch.setattr(conda, "_install", download)
    with pytest.raises(ConnectionResetError):
        conda.fetch(home, [])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(conda.fetch, [home] * 4, [[]] * 4))
    assert found == [[], []]
    assert home.stat().st_mode & 0o777 == 0o755
