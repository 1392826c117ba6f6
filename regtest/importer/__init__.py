"""Playing game files onto the regtest chain. Each game's own format reads them."""
