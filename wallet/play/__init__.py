"""Games and offers: refereeing them, answering, and defending the player."""
