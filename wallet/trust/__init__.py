"""Ratings by trust. docs/ipgs.md gives the algorithm."""
