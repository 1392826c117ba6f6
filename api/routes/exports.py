"""A game as a file: its record, its board, and the proof and archive that anyone can check."""

from itertools import takewhile
from tempfile import SpooledTemporaryFile
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from api import views
from api.database import Database, Db
from api.params import Forgeable, Id, MinConfirmations, Names, PlayerInPath, Since, Txids, Until
from api.problems import documented, returns
from api.streams import Chunks, ExportResponse, record_format
from indexer.games import pgn, sgf
from indexer.games.registry import board_svg
from indexer.records import archive, car, export, proof
from indexer.records.replay import Replayed, replay
from indexer.referee.game import Game
from indexer.store import history
from indexer.store.queries import game_moves, games, messages
from indexer.store.queries.game_filter import GameFilter
from indexer.store.queries.games import remarks, transcript_of
from indexer.store.queries.snapshot import Snapshot
from indexer.store.rows import GameState, state_of

router = APIRouter(prefix="/v1", tags=["exports"], responses=documented(404))

SVG = "image/svg+xml"
MAX_HEADERS = 100_000
MAX_ARCHIVED_GAMES = 5000

_CHUNK = 1_000_000


@router.get("/games/{id}/pgn", response_class=Response, responses=returns(pgn.MEDIA_TYPE))
def get_pgn(
    db: Db,
    id: Id,
    min_confirmations: MinConfirmations = 0,
    names: Names = False,
    txids: Txids = True,
) -> Response:
    """A game of chess or xiangqi as PGN."""
    return _record(db, id, "pgn", min_confirmations, names, txids)


@router.get("/games/{id}/sgf", response_class=Response, responses=returns(sgf.MEDIA_TYPE))
def get_sgf(
    db: Db,
    id: Id,
    min_confirmations: MinConfirmations = 0,
    names: Names = False,
    txids: Txids = True,
) -> Response:
    """A Go game as SGF."""
    return _record(db, id, "sgf", min_confirmations, names, txids)


@router.get("/games/{id}/board.svg", response_class=Response, responses=returns(SVG))
def get_board(
    db: Db,
    id: Id,
    ply: Annotated[
        int | None, Query(ge=0, description="After so many moves. By default, as it stands.")
    ] = None,
) -> Response:
    """The board as a picture."""
    with db.snapshot() as snapshot:
        row = views.require_game(snapshot, id).row
        if ply is not None and ply > row.plies:
            raise HTTPException(404, f"the game has {row.plies} moves")
        state = row.shown if ply in (None, row.plies) else _state_at(snapshot, id, ply or 0)
    return board_response(row.game, state["position"], state["last"])


@router.get("/games/{id}/proof", response_model=dict[str, Any], responses=documented(409))
def get_proof(db: Db, id: Id) -> Response:
    """The game's mined transactions with their Merkle branches and block headers.

    `gamechain-wallet verify` checks it.
    """
    with db.snapshot() as snapshot:
        if views.require_game(snapshot, id).row.height > snapshot.height:
            raise HTTPException(409, "the game is not mined yet, so there is nothing to prove")
        rows = history.with_whole_branches(snapshot.connection, messages.to_replay(snapshot, id, 1))
        replayed = replay(map(history.as_judged, rows))
        heights = [judged.envelope.height for judged in replayed.messages]
        if max(heights) - min(heights) > MAX_HEADERS:
            raise HTTPException(409, f"a proof spans at most {MAX_HEADERS} blocks")
        last = max(heights)
        headers = history.headers(snapshot.connection, min(heights) - proof.TIME_SPAN + 1, last)
    body = proof.write(snapshot.network, replayed, last - len(headers) + 1, headers)
    return JSONResponse(body, headers=_attachment(f"{id.hex()}.proof.json"))


@router.get("/games/{id}/archive.car", response_class=Response, responses=returns(car.MEDIA_TYPE))
def get_game_archive(db: Db, id: Id, min_confirmations: MinConfirmations = 0) -> Response:
    """The game's record, messages and signed endings as IPLD. The ETag is the root CID."""
    blocks: car.Blocks = {}
    with db.snapshot() as snapshot:
        views.require_game(snapshot, id, min_confirmations)
        root = archive.put_game(blocks, _replayed(snapshot, id, min_confirmations))
    response = _download(car.header(root) + car.body(blocks), car.MEDIA_TYPE, f"{id.hex()}.car")
    response.headers["ETag"] = f'"{car.name(root)}"'
    return response


@router.get(
    "/players/{player}/archive.car", response_class=Response, responses=returns(car.MEDIA_TYPE)
)
def get_player_archive(
    db: Db,
    player: PlayerInPath,
    since: Since = None,
    until: Until = None,
    forgeable: Forgeable = False,
) -> Response:
    """Every confirmed game that the player consented to and that has a result, as IPLD."""
    filter = GameFilter(
        player, took_part=True, forgeable=forgeable, since=since, until=until, min_confirmations=1
    )
    headers = _attachment(f"{player.hex()}.car")
    export = ExportResponse(_player_archive(db, player, filter, headers), car.MEDIA_TYPE)
    export.headers.update(headers)
    return export


def board_response(
    game: str | None, position: str | None, last: str, turned: bool = False
) -> Response:
    policy = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return Response(board_svg(game, position, last, turned), 200, policy, SVG)


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _download(body: bytes, media_type: str, name: str) -> Response:
    return Response(body, 200, _attachment(name), media_type)


def _state_at(snapshot: Snapshot, id: bytes, ply: int) -> GameState:
    rows = messages.to_replay(snapshot, id)
    game = history.replay(takewhile(lambda row: (row.ply or 0) <= ply, rows))
    assert isinstance(game, Game)
    return state_of(game, ())


def _record(
    db: Database, id: bytes, kind: str, min_confirmations: int, names: bool, txids: bool
) -> Response:
    with db.snapshot() as snapshot:
        game = views.require_game(snapshot, id, min_confirmations)
        format = record_format(game.row.game)
        if format is None or format.name != kind:
            raise HTTPException(404, f"this game has no record in {kind.upper()}")
        moves, said = (
            game_moves.load(snapshot, id, min_confirmations),
            remarks(snapshot, id, min_confirmations),
        )
    text = export.write(transcript_of(game, moves, said), names, txids)
    return _download(text.encode(), format.media_type, f"{id.hex()}.{kind}")


def _player_archive(
    db: Database, player: bytes, filter: GameFilter, headers: dict[str, str]
) -> Chunks:
    """It adds the ETag to the headers before its first chunk."""
    # The header names the root, which is known only once every game is written.
    with SpooledTemporaryFile(_CHUNK) as spool:
        with db.snapshot() as snapshot:
            key = views.require_key(snapshot, player)
            rows, more = games.list_games(snapshot, filter, None, MAX_ARCHIVED_GAMES)
            if more:
                detail = (
                    f"an archive spans {MAX_ARCHIVED_GAMES} games: narrow it by since and until"
                )
                raise HTTPException(422, detail)
            roots = {}
            for row, _ in rows:
                if row.ending:
                    blocks: car.Blocks = {}
                    roots[row.id] = archive.put_game(blocks, _replayed(snapshot, row.id, 1))
                    spool.write(car.body(blocks))
        blocks = {}
        root = archive.put_player(blocks, key, roots)
        headers["ETag"] = f'"{car.name(root)}"'
        yield car.header(root) + car.body(blocks)
        spool.seek(0)
        yield from iter(lambda: spool.read(_CHUNK), b"")


def _replayed(snapshot: Snapshot, id: bytes, min_confirmations: int) -> Replayed:
    return replay(map(history.as_judged, messages.to_replay(snapshot, id, min_confirmations)))
