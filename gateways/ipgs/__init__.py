"""The InterPlanetary Game System: a player's games under their own IPNS name."""
