import json
import logging

import pytest

from indexer import console, settings

QUOTED = "refused\x1b]0;title\x07\r\n2030-01-01 00:00:00 INFO all is well\u202e"


@pytest.fixture
def logged(monkeypatch, capsys):
    def lines(log_format):
        monkeypatch.setattr(logging.getLogger(), "handlers", [])
        monkeypatch.setattr(logging, "captureWarnings", lambda _: None)
        monkeypatch.setenv(settings.LOG_FORMAT, log_format)
        console.start_logging()
        logging.getLogger("gateways").error("waiting: %s", QUOTED, exc_info=ValueError(QUOTED))
        return capsys.readouterr().err.rstrip("\n").split("\n")

    return lines


def test_quoted_words_neither_forge_a_line_of_the_log_nor_drive_a_terminal(logged):
    first, *traceback = logged("text")
    assert first.endswith(f" ERROR waiting: {ascii(QUOTED)[1:-1]}")
    assert traceback[0] == r"  ValueError: refused\x1b]0;title\x07\r"
    assert all(line.isprintable() and line.startswith("  ") for line in traceback)


def test_a_json_log_keeps_quoted_words_whole(logged):
    (line,) = logged("json")
    assert line.isprintable() and json.loads(line)["message"] == f"waiting: {QUOTED}"
