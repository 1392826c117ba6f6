"""The komi, the rules and the result, in the many ways that servers write them."""

import re
import unicodedata
from fractions import Fraction

from indexer.games.go.moves import SCORE, outcome_of
from indexer.games.record import Record, Unplayable

_RULE_SETS = {
    "chinese": "chinese|china|cn|chn|zh|中[国國].*|중국.*",
    "japanese": "japanese|japan|jp|jpn|ja|日本.*|일본.*",
    "aga": "aga|american",
    "tromp-taylor": r"tromp\W?taylor|tt",
}
_SIDE = re.compile(r"(?:(B(?:LACK)?(?![A-Z])|黑|黒|흑)|W(?:HITE)?(?![A-Z])|白|백)[方棋番]?\s*(.*)")
_WAYS = {
    "Resign": r"^\W*R\b|^\+RES|RESIGN|中[盘盤押]|불계|[认認][输輸]|投了|기권",
    "Time": r"^\W*T\b|TIME|[时時]|시간",
    "Forfeit": r"^\W*F\b|FORFEIT",
}
# What follows the side must say whether it won or lost. Other words could mean either.
_WON = re.compile(r"^\W*$|^\+|^W[IO]NS?\b|^BY\b|^[0-9.]+$|^[RTF]$|^[^黑黒白흑백]*[胜勝승赢贏]")
_LOST = re.compile(
    r"^(?:LOS[ET]|RESIGN[SE]|FORFEIT[SE]|TIMED OUT|RAN OUT)"
    r"|^[^黑黒白흑백]*(?:[负負敗败패输輸]|投了|기권$|超[时時]$|時間切れ$)"
)
# As in 6.5, 6目半, 반집 and 3又3/4子. A stone is two points.
_POINTS = re.compile(
    r"(?P<whole>[0-9]{1,4}(?:\.[0-9]{1,8})?(?![0-9]*/))? ?又?(?P<part>[1-3]/[24])? ?"
    r"(?P<before>半|반)?(?:(?P<stones>子|ZI\b)|目|집|点|點|POINTS?|PTS?)?(?P<after>半|반)?"
)


def number(text: str, name: str) -> float:
    if not re.fullmatch(r"[+-]?([0-9]{1,6}\.?|[0-9]{0,6}\.[0-9]{1,8})", plain := _plain(text)):
        raise Unplayable(f"its {name} is {text[:20]!r}, which is no number")
    return float(plain)


def komi(text: str) -> float:
    spelled = _POINTS.fullmatch(_plain(text))
    return (spelled and _points(spelled)) or number(text, "KM")


def rule_set(text: str) -> str | None:
    text = re.sub(r" rules?$", "", text.lower())
    return next((name for name, forms in _RULE_SETS.items() if re.fullmatch(forms, text)), None)


def mend_komi(record: Record, fox: bool) -> None:
    """Fox writes hundredths. Under Chinese rules it counts stones, each of which is two points."""
    written = komi = record.options["komi"]
    hundredths = written % 25 == 0 and (fox or written not in (-25, 25, 75))
    if hundredths or (fox and abs(written) >= 50):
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


def check_whole_komi(record: Record, fox: bool, handicap: str | None) -> None:
    """Fox writes a komi of 0 for many even games. It marks one that has no komi with HA[1]."""
    komi, chinese = record.options["komi"], record.options.get("rules") == "chinese"
    counted = re.search("[0-9.]+", record.outcome.score or "") if record.outcome else None
    margin = float(counted[0]) if counted else None
    # A margin under Chinese rules may be in stones, each of which is two points.
    impossible = margin is not None and not komi % 1 and margin % (0.5 if chinese else 1)
    even = "handicap" not in record.options and not number(handicap or "0", "HA")
    if fox and even and not komi and (impossible or (handicap and (margin is None or margin % 1))):
        record.options["komi"] = komi = 7.5 if chinese else 6.5
        record.warnings.append(f"its KM of 0 is read as {komi:g}, Fox's komi for an even game")
    elif impossible:
        record.warnings.append(f"its margin of {margin:g} can't come from its komi of {komi:g}")


def read_result(record: Record, text: str) -> None:
    result = _plain(text)
    side = _SIDE.match(result)
    if re.fullmatch(r"0|0\.0|=|D|DRAW|JIGO|和[棋局]?|持碁|무승부", result):
        score = "0"
    elif side and bool(won := _WON.search(side[2])) != bool(_LOST.search(side[2])):
        way = next((way for way, signs in _WAYS.items() if re.search(signs, side[2])), "")
        score = f"{'B' if bool(side[1]) == bool(won) else 'W'}+{way or _margin(side[2])}"
        score = score if re.fullmatch(SCORE, score) else score[:2]
    else:
        if result not in ("", "?", "VOID", "UNFINISHED"):
            record.warnings.append(f"its RE, {text[:20]}, names no winner, so it stays unfinished")
        return
    record.outcome, record.last_word = outcome_of(score), f";RE[{score}]".encode()


def _margin(words: str) -> str:
    """As it is written, if that is as a plain number. One after other words may count moves."""
    words = re.sub(r"^(?:\W|W[IO]NS?|LOS(?:ES|T)|BY|[胜勝负負赢贏输輸])*(?<![.])", "", words)
    if plain := re.match(r"[0-9]+(?:\.[0-9]{1,2})?(?=0*$| ?[({])", words):
        return plain[0]
    spelled = _POINTS.match(words)
    return f"{_points(spelled):g}" if spelled and _points(spelled) else ""


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:100].replace("\u00bd", " 1/2")).upper()
    return text.replace("\u2212", "-").replace(",", ".").strip()


def _points(match: re.Match[str]) -> float:
    half = 0.5 * bool(match["before"] or match["after"])
    count = float(match["whole"] or 0) + float(Fraction(match["part"] or 0)) + half
    return count * (2 if match["stones"] else 1)
