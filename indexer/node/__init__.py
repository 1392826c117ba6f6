"""Everything that talks to bitcoind: the client, its chain, its mempool, and a wallet's needs."""
