"""All that is known of each game, a file or a folder a game, behind `rules.Position`. No I/O."""
