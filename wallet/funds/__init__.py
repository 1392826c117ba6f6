"""Keys, coins and the transactions that spend them."""
