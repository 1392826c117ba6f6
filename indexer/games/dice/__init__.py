"""Dice."""

from indexer.games.dice.rules import MAX_MODULO, MAX_TEXT, ROLL, Dice, digest

__all__ = ["MAX_MODULO", "MAX_TEXT", "ROLL", "Dice", "digest"]
