"""Chess and Go engines in a player's seat."""
