"""How trust passes on."""

from collections.abc import Mapping

from wallet.trust.opinions import EVERYONE, Stated, Statement

FADING = 0.5
"""What is left of trust each time that it passes through another person."""
LEAST = 0.01
"""Below it, trust is none."""


class Web:
    """A player's trust is what we stated, or else the best that reaches them by any one path.
    Paths do not add up, so more keys bring nobody more trust."""

    def __init__(self, own: str, stated: Stated, statements: Mapping[str, Statement]) -> None:
        self.everyone = stated.get(EVERYONE, 0.0)
        fixed = {key: value for key, value in stated.items() if key != EVERYONE} | {own: 1.0}
        self.known = dict(fixed)
        waiting = set(fixed)
        while waiting:
            waiting.remove(author := max(waiting, key=self.known.__getitem__))
            for key, share in _shares(statements.get(author, Statement())).items():
                passed = self.known[author] * share
                if key not in fixed and passed >= LEAST and passed > self.known.get(key, 0):
                    self.known[key] = passed
                    waiting.add(key)
        self.known = {
            key: value if key in fixed else max(value, self.everyone)
            for key, value in self.known.items()
        }

    def trust(self, key: str) -> float:
        return self.known.get(key, self.everyone)


def _shares(statement: Statement) -> dict[str, float]:
    others = {key: FADING * (one.trust or 0) for key, one in statement.opinions.items()}
    return others | dict.fromkeys(statement.keys, 1.0)
