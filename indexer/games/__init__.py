"""All that is known of each game, behind `rules.Position`.

The games reach no network, database or user's file. They read only installed packages, once:
`registry` loads the plug-ins, and `chess` the names of openings.
"""
