"""The command line, and games as text."""
