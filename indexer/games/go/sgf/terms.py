"""The komi, the rules and the result, in the many ways that servers write them."""

import re
import unicodedata

from indexer.games.go.moves import SCORE, outcome_of
from indexer.games.record import Record, Unplayable

_RULE_SETS = {
    "chinese": "chinese|china|cn|zh|中[国國].*",
    "japanese": "japanese|japan|jp|日本.*",
    "aga": "aga|american",
    "tromp-taylor": r"tromp\W?taylor|tt",
}
_WINNER = re.compile(
    r"(?:(B(?:LACK)?(?![A-Z])|黑|黒|흑)|W(?:HITE)?(?![A-Z])|白|백)(?!.*(?:[负負敗败패]|LOS|RESIGN[SE]))(.*)"
)
_WAYS = {
    "Resign": r"^\W*R|RESIGN|中[盘盤押]|불계",
    "Time": r"^\W*T|TIME|[时時]|시간",
    "Forfeit": r"^\W*F|FORFEIT",
}


def number(text: str, name: str) -> float:
    plain = unicodedata.normalize("NFKC", text[:40]).replace("\u2212", "-").replace(",", ".")
    if not re.fullmatch(r"\s*[+-]?([0-9]{1,6}\.?|[0-9]{0,6}\.[0-9]{1,8})\s*", plain):
        raise Unplayable(f"its {name} is {text[:20]!r}, which is no number")
    return float(plain)


def rule_set(text: str) -> str | None:
    text = text.lower().removesuffix(" rules")
    return next((name for name, forms in _RULE_SETS.items() if re.fullmatch(forms, text)), None)


def mend_komi(record: Record, fox: bool) -> None:
    """Fox writes hundredths. Under Chinese rules it counts stones, each of which is two points."""
    written = komi = record.options["komi"]
    if abs(written) >= 50 and (fox or (written % 25 == 0 and written != 75)):
        komi = written / 100
        # Some of its files give points under Chinese rules too.
        komi *= 2 if record.options.get("rules") == "chinese" and abs(komi) < 5 else 1
    elif written in (55, 65, 75):
        komi = written / 10
    # No rules have a quarter of a point.
    if komi % 0.5 == 0.25:
        komi *= 2
    record.options["komi"] = komi
    if komi != written and not fox:
        record.warnings.append(f"its KM of {written:g} is read as a komi of {komi:g} points")
    elif abs(komi) >= 50:
        record.warnings.append(f"its komi is {komi:g}, which is hard to believe")


def read_result(record: Record, text: str) -> None:
    result = unicodedata.normalize("NFKC", text[:100]).upper().replace(",", ".")
    if re.fullmatch(r"0|0\.0|=|D|DRAW|JIGO|和[棋局]?|持碁|무승부", result):
        score = "0"
    elif match := _WINNER.match(result):
        way = next((way for way, signs in _WAYS.items() if re.search(signs, match[2])), "")
        points = re.fullmatch(r"[^0-9]*([0-9.]+) ?(目|집|POINTS?)?(半|반)?[胜勝승ち ]*", match[2])
        margin = points[1] + ".5" * bool(points[3]) if points else ""
        score = f"{'B' if match[1] else 'W'}+{way or margin}"
        score = score if re.fullmatch(SCORE, score) else score[:2]
    else:
        if result not in ("", "?", "VOID", "UNFINISHED"):
            record.warnings.append(f"its RE, {text[:20]}, names no winner, so it stays unfinished")
        return
    record.outcome, record.last_word = outcome_of(score), f";RE[{score}]".encode()
