"""The player's own page, served on loopback by the process that holds the key."""
