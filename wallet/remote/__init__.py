"""Talking to an API, of which nothing is believed."""
