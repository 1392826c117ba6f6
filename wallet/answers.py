"""The public names of the API's models, which `IndexClient` takes and returns."""

from indexer.models import Message, Model, Page, Player, Status

__all__ = ["Answer", "Message", "Page", "Player", "Status"]

Answer = Model
