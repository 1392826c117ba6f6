"""Signing with a key that has a passphrase, by real gpg and pinentry."""

import os
import pty
import select
import subprocess
import sys
from pathlib import Path

import pytest

from gateways.ipgs import identity
from indexer.errors import GameChainError
from tests.gateways.ipgs import gpg


def test_gpg_asks_for_the_passphrase_on_the_terminal(keyring, monkeypatch):
    for name in ("GPG_TTY", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    Path(keyring, "gpg-agent.conf").write_text("s2k-count 65536\n")
    protected = "--pinentry-mode", "loopback", "--passphrase", "sesame"
    gpg(*protected, "--quick-generate-key", "ann", "ed25519", "sign")
    with monkeypatch.context() as patch, pytest.raises(GameChainError, match="once in a terminal"):
        patch.setattr(identity, "_terminal", str)
        identity.make("ann", [], {})
    source = "from gateways.ipgs.identity import *; check(make('ann', [], {}))"
    keyboard, terminal = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", source], stdin=terminal) as process:
        try:
            screen = b""
            while b"Passphrase:" not in screen:
                assert process.poll() is None
                if select.select([keyboard], [], [], 0.1)[0]:
                    screen += os.read(keyboard, 4096)
            os.write(keyboard, b"sesame\r")
            assert process.wait(60) == 0
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)
