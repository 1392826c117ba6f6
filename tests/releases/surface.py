"""The Python names that programs may use, as a set of facts. A later release may only add to it.

A fact is `module:Name`, `module:Name.member`, or either with an argument's place and name.
"""

import inspect
import re
import typing
from importlib import import_module

from tests.support.data import ROOT

_OURS = ("indexer.", "wallet.")


def stated():
    """The table in docs/library.md: for each module and name, its members if not all are public."""
    found = {}
    for row in re.findall(
        r"(?m)^\| `([a-z_.]+)` \| (.*) \|$", (ROOT / "docs/library.md").read_text()
    ):
        module, names = row
        for name, only in re.findall(r"`(\w+)`(?: \(only ([^)]*)\))?", names):
            found[module, name] = re.findall(r"\w+", only) or None
    return found


def facts(names):
    found = set()
    for (module, name), only in names.items():
        path, thing = f"{module}:{name}", getattr(import_module(module), name)
        found |= {path, *_arguments(path, thing)}
        for member, value in _members(thing).items():
            if only is None or member in only:
                found |= {f"{path}.{member}", *_arguments(f"{path}.{member}", value)}
    return found


def missing(pinned):
    """Those of the facts that no longer hold, each looked up at its own import path."""
    names = {tuple(re.match(r"([\w.]+):(\w+)", fact).groups()): None for fact in pinned}
    there = {(m, name): None for m, name in names if hasattr(import_module(m), name)}
    return set(pinned) - facts(there)


def types_in(thing):
    """Our classes that a function, or a class's public methods, take and return."""

    def within(hint):
        hint = hint.__bound__ if isinstance(hint, typing.TypeVar) else hint
        hint = getattr(hint, "__pydantic_generic_metadata__", {}).get("origin") or hint
        if inspect.isclass(hint) and hint.__module__.startswith(_OURS):
            yield hint
        for inner in hint if isinstance(hint, list) else typing.get_args(hint):
            yield from within(inner)

    later = {"RecordFormat": import_module("indexer.games.record").RecordFormat}
    functions = filter(inspect.isfunction, [thing, *_members(thing).values()])
    hints = (typing.get_type_hints(one, localns=later).values() for one in functions)
    return {found for its in hints for hint in its for found in within(hint)}


def _members(thing):
    """With inherited members, fields, and what `__init__` sets."""
    found = {}
    for cls in reversed(inspect.getmro(thing) if inspect.isclass(thing) else ()):
        if not cls.__module__.startswith(_OURS):
            continue
        found |= dict.fromkeys(vars(cls).get("__annotations__", ()))
        if code := getattr(vars(cls).get("__init__"), "__code__", None):
            source = inspect.getsource(code) if code.co_filename.endswith(".py") else ""
            found |= dict.fromkeys(re.findall(r"\bself\.(\w+)(?=[^=\n(]*= )", source))
        for name, value in list(vars(cls).items()):
            value = getattr(value, "__func__", getattr(value, "fget", value))
            found[name] = inspect.unwrap(value) if inspect.isfunction(value) else None
    hidden = {name for name in found if name.startswith(("_", "model_"))} - {"__init__"}
    return {name: value for name, value in found.items() if name not in hidden}


def _arguments(path, function):
    names = inspect.signature(function).parameters if inspect.isfunction(function) else ()
    return (f"{path} {at} {name}" for at, name in enumerate(names))
