"""The commands of gamechain-wallet, by subject."""
