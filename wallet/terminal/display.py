"""Games and offers as lines for a terminal. Whatever came from the chain is escaped."""

import json
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from indexer.referee.conditions import Auth
from indexer.referee.game import Game
from indexer.referee.verdict import Verdict
from indexer.text import printable
from wallet.play.words import SHORT_ID, Names, name_of, standing

_RECENT_MOVES = 12
_LONGEST_MOVE = 40


def game_lines(game: Game, verdicts: list[Verdict], names: Names, now: int) -> list[str]:
    if game.conditions is None or game.play is None:
        return [f"Game {game.id.hex()}: its conditions are not complete yet"]
    play, players = game.play, [name_of(key, names) for key in game.conditions.players]
    lines = [f"{game.conditions.game} {game.id.hex()}", " vs ".join(players)]
    if game.conditions.auth is Auth.SIGNATURE:
        lines.append("Forgeable: this game's signatures do not cover its moves.")
    if diagram := play.position.diagram():
        lines += "", *diagram, ""
    moves = [_move(verdict) for verdict in verdicts if verdict.ply and verdict.root == game.id]
    if moves:
        earlier = ["..."] if len(moves) > _RECENT_MOVES else []
        lines.append(f"Moves ({len(moves)}): {' '.join(earlier + moves[-_RECENT_MOVES:])}")
    if play.clock and not play.over:
        clocks = zip(players, play.clock.banks, play.clock.deadlines, strict=True)
        left = [(name, bank if due is None else due - now) for name, bank, due in clocks]
        lines.append("Clocks: " + ", ".join(f"{n} {duration(time)}" for n, time in left))
    return [printable(line) for line in (*lines, standing(play, players))]


def duration(seconds: int) -> str:
    return str(timedelta(seconds=max(seconds, 0))).replace(" days, ", "d ").replace(" day, ", "d ")


def offer_lines(offer: Mapping[str, Any], names: Names) -> list[str]:
    def author(one: Mapping[str, Any]) -> str:
        rating = f"{one['rating']['rating']:.0f}" if one["rating"] else "unrated"
        copied = "" if one["bound"] else ", forgeable"
        return f"{name_of(bytes.fromhex(one['key']), names)} ({rating}{copied})"

    game = f" -> game {offer['game_id'][:SHORT_ID]}" if offer["game"] else ""
    terms = _terms(offer["challenge"]) if offer["challenge"] else offer["text"]
    lines = [f"{offer['id'][:SHORT_ID]}  {offer['state']}  {author(offer)}  {terms}{game}"]
    lines += [
        f"  reply {one['txid'][:SHORT_ID]}  {one['state']}  {author(one)}  {one['text'] or ''}"
        for one in offer["replies"]
    ]
    return [printable(line.rstrip()) for line in lines]


def summary_line(game: Mapping[str, Any], names: Names) -> str:
    players = [name_of(bytes.fromhex(player["key"]), names) for player in game["players"]]
    turn = "" if game["turn"] is None else f", {players[game['turn']]} to move"
    line = (
        f"{game['id'][:SHORT_ID]}  {game['game']}  {' vs '.join(players)}  {game['status']}{turn}"
    )
    return printable(line + (" (forgeable)" if game["forgeable"] else ""))


def _terms(challenge: Mapping[str, Any]) -> str:
    terms = [challenge["game"], "ranked" if challenge["ranked"] else "unranked"]
    terms += [f"{name}={json.dumps(value)}" for name, value in challenge["options"].items()]
    if control := challenge["time_control"]:
        each = "move" if control["type"] == "fixed" else "player"
        terms.append(f"{duration(control[f'seconds-per-{each}'])} a {each}")
    if challenge["first_turn"] != "automatic":
        terms.append(f"{challenge['first_turn']} first")
    if target := challenge["target_rating"]:
        terms.append(f"for {target['rating']}~{target['deviation']}")
    if challenge["expires_at"]:
        terms.append(f"until {challenge['expires_at']}")
    return ", ".join(terms) + (f": {challenge['comment']}" if challenge["comment"] else "")


def _move(verdict: Verdict) -> str:
    message = verdict.envelope.message
    text = verdict.notation or getattr(message, "data", b"").decode(errors="backslashreplace")
    return text if len(text) <= _LONGEST_MOVE else text[:_LONGEST_MOVE] + "..."
