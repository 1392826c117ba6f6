"""Servers that let clients of other game protocols play on the chain."""
