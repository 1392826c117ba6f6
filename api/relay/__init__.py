"""What a wallet with no node of its own needs of one: coins, the fee rate, and a broadcast."""
