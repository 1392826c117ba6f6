"""The host plays the guests' games on the chain: it holds their keys and pays their fees."""
