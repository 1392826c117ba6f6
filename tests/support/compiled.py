"""One cache of compiled SQL for all of a process's engines.

Each engine has its own, and the tests make engines by the hundred. Compiling the same statements
again would take a seventh of their time.
"""

from sqlalchemy import Engine, event


class _AnyDialect(dict):
    """A key begins with its engine's dialect, and all of ours are alike."""

    def get(self, key):
        return super().get(key[1:])

    def __setitem__(self, key, compiled):
        super().__setitem__(key[1:], compiled)


def share_compiled_sql():
    cache = _AnyDialect()

    @event.listens_for(Engine, "engine_connect")
    def use_it(connection):
        connection.execution_options(compiled_cache=cache)
