import json
import os
import subprocess

import pytest

from tests.support.forks import Fork
from tests.support.services import BIN, eventually


@pytest.fixture
def serve(stack, tmp_path):
    """Starts `gamechain-wallet web` for a wallet, and gives its link. It is forked, unless the test
    needs a program that starts `afresh`, which is then `serve.process`."""

    def start(wallet, *words, afresh=False):
        words = ["web", "--json", "--as", wallet.key.name, *words]
        env = os.environ | getattr(wallet, "env", {})
        if afresh:
            command = [BIN / "gamechain-wallet", *words]
            start.process = subprocess.Popen(command, stdout=subprocess.PIPE, env=env)
            stack.callback(stack.enter_context(start.process).terminate)
            return json.loads(start.process.stdout.readline())["url"]
        log, output = (tmp_path / f"page-{wallet.key.name}.{kind}" for kind in ("log", "json"))
        page = stack.enter_context(Fork("wallet", words, log, env, output=output))
        eventually(lambda: page.printed.endswith("\n") or not page.process.is_alive())
        assert page.printed, log.read_text()
        return json.loads(page.printed)["url"]

    return start


@pytest.fixture
def visit(browser):
    """No page may raise an error, break its policy, open a dialog or ask another host."""
    faults = []

    def open_page(link, **device):
        tab = browser.new_page(base_url=link, **device)
        tab.set_default_timeout(60_000)
        tab.on("pageerror", faults.append)
        tab.on("dialog", faults.append)
        tab.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        tab.on("request", lambda sent: sent.url.startswith(link) or faults.append(sent.url))
        tab.goto(link)
        return tab

    yield open_page
    assert faults == []
