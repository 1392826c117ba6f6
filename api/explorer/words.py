"""Codes and numbers in plain words."""

from datetime import datetime

from api.schemas.games import Game, GameSummary, SeatedPlayer
from indexer.protocol.messages import Type
from indexer.referee.conduct import Flag
from indexer.referee.play import Ending, GameStatus
from indexer.referee.verdict import Reason
from indexer.text import counted

TYPES = {
    Type.STT: "Set the table",
    Type.STC: "More conditions",
    Type.TMT: "Move",
    Type.WIN: "Claim of a win",
    Type.LUZ: "Admission of a loss",
    Type.DRW: "Claim of a draw",
    Type.CCD: "Concession",
    Type.ACC: "Acceptance",
    Type.DIS: "Dispute",
    Type.PTD: "Draw offer",
    Type.ATD: "Draw agreed",
    Type.DTD: "Draw declined",
    Type.EVD: "Evidence of two replies",
    Type.PRO: "Profile",
    Type.LFG: "Offer of a game",
    Type.WTP: "Reply to an offer",
    Type.REJ: "Reply turned down",
    Type.CAN: "Offer withdrawn",
    None: "Unreadable message",
}
REASONS = {
    Reason.MALFORMED: "It can't be read",
    Reason.BAD_CONDITIONS: "Its conditions describe no playable game",
    Reason.BAD_SIGNATURE: "Nobody who may send it has signed it",
    Reason.UNBOUND: "Its signature may be copied, since the player did not pay for it",
    Reason.BAD_REFERENCE: "It answers the wrong kind of message",
    Reason.PARENT_REJECTED: "It answers a rejected message",
    Reason.STALE: "It came too late, or answers nothing",
    Reason.GAME_OVER: "The game had ended",
    Reason.OFFER_CLOSED: "The offer had closed",
    Reason.OUT_OF_TURN: "It was not the sender's turn",
    Reason.ILLEGAL_MOVE: "The move breaks the rules",
    Reason.FALSE_CLAIM: "Its claim is not true",
    Reason.TOO_LARGE: "It is past a limit",
    Reason.RULES_ERROR: "The game's rules failed on it",
}
FLAGS = {
    Flag.LEFT_LOST_GAME_UNSIGNED: "Left a lost game unsigned",
    Flag.LEFT_WON_GAME_UNSIGNED: "Left a won game unsigned",
    Flag.DISPUTED_PROVEN_RESULT: "Disputed a proven result",
    Flag.SIGNED_TWO_REPLIES: "Signed two replies to one position",
    Flag.LOST_ON_TIME: "Lost on time",
}
SIDES = {
    "chess": ("White", "Black"),
    "go": ("Black", "White"),
    "tic-tac-toe": ("X", "O"),
    "xiangqi": ("Red", "Black"),
}
_WAYS = {
    Ending.RULES: "",
    Ending.CONCESSION: " by concession",
    Ending.AGREEMENT: " by agreement",
    Ending.TIMEOUT: " on time",
    Ending.FORFEIT: " by forfeit",
}
_UNITS = (("d", 86400), ("h", 3600), ("m", 60), ("s", 1))


def side(game: GameSummary, seat: int) -> str:
    return SIDES[game.game][seat] if game.game in SIDES else f"Seat {seat}"


def standing(game: GameSummary) -> str:
    if result := game.result:
        if result.outcome is not None:
            return f"The roll is {result.outcome}"
        winner = None if result.winner is None else f"{side(game, result.winner)} wins"
        score = f" ({result.score})" if winner and result.score else ""
        return (winner or ("Drawn" if result.draw else "Over")) + _WAYS[result.reason] + score
    if game.turn is not None:
        return f"{side(game, game.turn)} to move"
    if game.claim:
        return f"{side(game, game.claim.player)} claims an ending"
    return "Aborted" if game.status is GameStatus.ABORTED else "Setting the table"


def move_number(game: Game, ply: int) -> str:
    """Chess and xiangqi count a move of each side as one."""
    if game.game not in ("chess", "xiangqi"):
        return str(ply)
    number, second = divmod(ply - 1 + game.moves[0].player, 2)
    return "" if second else f"{number + 1}."


def called(player: SeatedPlayer) -> str:
    return player.name or short(player.address)


def short(text: str) -> str:
    return f"{text[:8]}\u2026{text[-4:]}"


def duration(seconds: int) -> str:
    """In its two largest units."""
    parts: list[str] = []
    for unit, size in _UNITS:
        count, seconds = divmod(seconds, size)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0s"


def control(terms: dict[str, int]) -> str:
    each = "move" if "seconds-per-move" in terms else "player"
    return f"{duration(terms[f'seconds-per-{each}'])} a {each}"


def depth(confirmations: int) -> str:
    return counted(confirmations, "confirmation") if confirmations else "unconfirmed"


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"
