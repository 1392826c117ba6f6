"""What the commands share: options, logging, and errors in one line."""

import io
import json
import logging
import os
import re
import shlex
import shutil
import signal
import socket
import sys
import threading
from datetime import UTC, datetime
from enum import StrEnum
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from indexer import settings
from indexer.errors import GameChainError
from indexer.text import printable

RpcUrl = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The node's RPC address. Default: GAMECHAIN_RPC_URL."),
]
RpcCookie = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The node's .cookie file. Default: GAMECHAIN_RPC_COOKIE."),
]
Chain = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="With no URL, find the node of main, test, testnet4, signet or regtest as bitcoin-cli "
        "does. Default: GAMECHAIN_CHAIN, or what bitcoin.conf says.",
    ),
]
Datadir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The node's data folder. Default: GAMECHAIN_DATADIR, or ~/.bitcoin."
    ),
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(metavar="URL", help="A postgresql:// URL. Default: GAMECHAIN_DATABASE_URL."),
]


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


LogFormatOption = Annotated[
    LogFormat | None,
    typer.Option(help="json writes one object a line. Default: GAMECHAIN_LOG_FORMAT, or text."),
]


def new_app(help: str) -> typer.Typer:
    return typer.Typer(
        help=help,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


class _TextLines(logging.Formatter):
    """A message may quote a server or a guest, who must not forge a line or drive a terminal."""

    def format(self, record: logging.LogRecord) -> str:
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        lines = [f"{time} {record.levelname} {record.getMessage().rstrip()}"]
        if record.exc_info:
            lines += (f"  {line}" for line in self.formatException(record.exc_info).split("\n"))
        return "\n".join(map(printable, lines))


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(log_format: LogFormat | None = None) -> None:
    """It may be called again with a format, which child processes then inherit."""
    if log_format:
        os.environ[settings.LOG_FORMAT] = log_format
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines() if _logs_json() else _TextLines())
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("api", "gateways", "indexer"):
        logging.getLogger(package).setLevel(logging.INFO)


def _logs_json() -> bool:
    return os.environ.get(settings.LOG_FORMAT) == LogFormat.JSON


def require_free(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as fault:
        cause = str(fault.strerror).split(" (")[0]
        raise GameChainError(
            f"can't listen on {host}:{port} ({cause}): choose another --host or --port"
        ) from None


def exit_within(seconds: float, code: int = 0) -> None:
    """For a program that has been told to stop: it ends by then, whatever its threads wait for."""
    timer = threading.Timer(seconds, os._exit, [code])
    timer.daemon = True
    timer.start()


_LOCATION_FLAGS = {
    "--dir": settings.REGTEST_DIR,
    "--wallet-dir": settings.WALLET_DIR,
    "--api-url": settings.API_URL,
    "--database-url": settings.DATABASE_URL,
    "--rpc-url": settings.RPC_URL,
    "--rpc-cookie": settings.RPC_COOKIE,
    "--chain": settings.CHAIN,
    "--datadir": settings.DATADIR,
}
"""The flags that say what a command works on, and their settings."""


def pastable(text: str) -> str:
    """The text, with each command that it quotes made to work where this program was started:
    with the program's folder if the PATH lacks it, and with the same key, folders and servers."""
    running = Path(sys.argv[0])
    words = [
        part
        for word in sys.argv[1:]
        for part in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    given = {
        flag: _redacted(value)
        for flag, value in pairwise(words)
        if flag in (*_LOCATION_FLAGS, "--as")
    }

    def complete(quoted: re.Match[str]) -> str:
        name, rest = quoted.groups()
        beside = running.with_name(name)
        off_path = os.sep in sys.argv[0] and not shutil.which(name) and beside.exists()
        line, own = [shlex.quote(str(beside)) if off_path else name, rest], rest.split()
        for flag, value in given.items():
            if flag in own or own[-1] in ("-h", "--help") or (flag, own[0]) == ("--as", "key"):
                continue
            if name == running.name:
                line += flag, value
            elif flag in _LOCATION_FLAGS:
                line.insert(0, f"{_LOCATION_FLAGS[flag]}={value}")
        return f"`{' '.join(line)}`"

    return re.sub(r"`(gamechain-[a-z]+) ([^`\s][^`]*)`", complete, text)


def _redacted(value: str) -> str:
    """A URL that has more than a host may hold a password or a token."""
    private = "://" in value and not re.fullmatch(r"\w+://([\w.:-]+/?|/\w+)", value)
    return "URL" if private else shlex.quote(value)


def run(app: typer.Typer, name: str, args: list[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    if sys.argv[1:] == ["--version"]:
        print(name, version("gamechain-indexer"))
        sys.exit(0)
    if os.getpid() == 1:
        # A container's first process gets no signal for which it has no handler.
        signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))
    try:
        code = app(args, prog_name=name, standalone_mode=False)
    except typer.TyperException as fault:
        command = getattr(getattr(fault, "ctx", None), "command_path", name)
        mistake = " ".join(fault.format_message().split()).rstrip(".")
        _fail(name, f"{mistake} (see `{command} --help`)", 2)
    except GameChainError as fault:
        _fail(name, str(fault), 1)
    except BrokenPipeError:
        _drop_output()
        sys.exit(141)
    except OSError as fault:
        try:
            print(end="", flush=True)
        except OSError:
            _drop_output()
        where = f"{fault.filename}: " if fault.filename else ""
        _fail(name, f"{where}{fault.strerror or fault}", 1)
    except MemoryError:
        _fail(name, "out of memory", 1)
    except (typer.Abort, KeyboardInterrupt):
        sys.exit(130)
    sys.exit(code if isinstance(code, int) else 0)


def _drop_output() -> None:
    """So that Python does not try to write it again as it exits, and report the failure."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(name: str, text: str, code: int) -> NoReturn:
    if _logs_json() and logging.getLogger().handlers:
        logging.getLogger(name).error("%s", text)
    else:
        print(f"{name}: {printable(pastable(text))}", file=sys.stderr)
    sys.exit(code)
