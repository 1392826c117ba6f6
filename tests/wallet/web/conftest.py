import json
import os
import subprocess

import pytest

from tests.support.services import BIN


@pytest.fixture
def serve(stack):
    """Starts `gamechain-wallet web` for a wallet, and gives its link."""

    def start(wallet, *words):
        command = [BIN / "gamechain-wallet", "web", "--json", "--as", wallet.key.name, *words]
        env = os.environ | getattr(wallet, "env", {})
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, env=env))
        stack.callback(process.terminate)
        start.process = process
        return json.loads(process.stdout.readline())["url"]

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
