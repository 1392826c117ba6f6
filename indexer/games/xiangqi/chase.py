"""Which pieces a move chases, by the Asian rules (AXF) as Fairy-Stockfish reads them.

A board is the ranks of `board.grid` joined, and a point is an index into it.
"""

from indexer.games.xiangqi.board import FILES

_STRONGER = {"n": "r", "c": "r", "a": "rnc", "b": "rnc"}
"""The pieces that each kind chases even if they are protected."""


def point(name: str) -> int:
    return 9 * (9 - int(name[1])) + FILES.index(name[0])


def chased(before: str, origin: int, target: int) -> set[int]:
    """The other side's pieces that a legal move newly threatens to win."""
    board = _put(_put(before, origin, "."), target, before[origin])
    red = before[origin].isupper()
    ours, theirs = _side(board, red), _side(board, not red)
    prey = [at for at in theirs if _may_be_chased(board[at], at)]
    general = board.index("k" if red else "K")
    shields = _shields(board, general)
    pinned = shields | _between_generals(board, theirs)
    found = set()
    for hunter in ours:
        if board[hunter] in "KkPp":
            continue
        for at in prey:
            if not _attacks(board, hunter, at):
                continue
            if hunter != target:
                new = not _attacks(before, hunter, at)
            else:
                # A chariot or a cannon that only comes closer makes no new threat.
                closer = target in (_on_line(board, origin, at) or ())
                new = not (closer and board[hunter] in "RrCc")
            if new and _wins(board, hunter, at, theirs, pinned):
                found.add(at)
    for shield in shields - _shields(before, general):
        attacked = [at for at in prey if _attacks(board, shield, at)]
        if shield in theirs:
            # It is newly pinned, so it no longer protects.
            free = set(ours) - _shields(board, board.index("K" if red else "k"))
            found |= {at for at in attacked if any(_attacks(board, one, at) for one in free)}
        else:
            # It can now capture with a discovered check, which only the general can punish.
            bare = _put(_put(board, shield, "."), general, ".")
            found |= {
                at
                for at in theirs
                if _attacks(board, shield, at)
                and (
                    not _attacks(board, general, at)
                    or any(_attacks(bare, one, at) for one in ours if one != shield)
                )
            }
    return found


def _wins(board: str, hunter: int, at: int, theirs: list[int], pinned: set[int]) -> bool:
    kind, victim = board[hunter].lower(), board[at].lower()
    if victim in _STRONGER.get(kind, ""):
        return True
    if kind == victim and at not in pinned and _attacks(board, at, hunter):
        return False  # It offers an exchange.
    left = _put(board, hunter, ".")
    guards = [one for one in theirs if one not in pinned and _attacks(left, one, at)]
    if [board[one].lower() for one in guards] == ["k"]:
        # A general can't recapture where it would face the other.
        return _on_line(left, board.index(board[guards[0]].swapcase()), at) == []
    return not guards


def _may_be_chased(piece: str, at: int) -> bool:
    return piece not in "Kk" and (piece not in "Pp" or not _at_home(piece, at))


def _shields(board: str, general: int) -> set[int]:
    """The pieces of either side that can't step aside without leaving the general in check."""
    found: set[int] = set()
    for enemy in _side(board, board[general].islower()):
        way = _in_the_way(board, enemy, general)
        if way and len(way) == 1 + (board[enemy] in "Cc"):
            found.update(way)
    return found


def _between_generals(board: str, side: list[int]) -> set[int]:
    way = _on_line(board, board.index("k"), board.index("K"))
    return set(way) if way and len(way) == 1 and way[0] in side else set()


def _attacks(board: str, origin: int, target: int) -> bool:
    way = _in_the_way(board, origin, target)
    return way is not None and len(way) == (board[origin] in "Cc")


def _in_the_way(board: str, origin: int, target: int) -> list[int] | None:
    """The pieces that one must pass to reach the target. None if it never could."""
    piece = board[origin]
    kind = piece.lower()
    if kind in "rc":
        return _on_line(board, origin, target)
    down, across = target // 9 - origin // 9, target % 9 - origin % 9
    steps = sorted((abs(down), abs(across)))
    if kind in "nb":
        if steps != ([1, 2] if kind == "n" else [2, 2]):
            return None
        if kind == "b" and not _at_home(piece, target):
            return None
        leg = origin + 9 * int(down / 2) + int(across / 2)
        return [leg] if board[leg] != "." else []
    if steps != ([1, 1] if kind == "a" else [0, 1]):
        return None
    if kind == "p":
        forward = down == (-1 if piece.isupper() else 1)
        return [] if forward or (across and not _at_home(piece, origin)) else None
    return [] if 3 <= target % 9 <= 5 and not 3 <= target // 9 <= 6 else None


def _on_line(board: str, origin: int, target: int) -> list[int] | None:
    """The pieces between two points of a rank or a file."""
    if origin == target or (origin % 9 != target % 9 and origin // 9 != target // 9):
        return None
    step = 9 if origin % 9 == target % 9 else 1
    low, high = sorted((origin, target))
    return [at for at in range(low + step, high, step) if board[at] != "."]


def _at_home(piece: str, at: int) -> bool:
    return (at >= 45) == piece.isupper()


def _side(board: str, red: bool) -> list[int]:
    return [at for at, piece in enumerate(board) if piece != "." and piece.isupper() == red]


def _put(board: str, at: int, piece: str) -> str:
    return board[:at] + piece + board[at + 1 :]
