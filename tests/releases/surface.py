"""The Python names that programs may use, as a set of facts. A later release may only add to it.

A fact is `module:Name`, `module:Name.member`, or either with an argument's place and name.
"""

import inspect
import re
from importlib import import_module

from tests.support.data import ROOT

_OURS = ("indexer.", "wallet.")


def stated():
    """The names in docs/library.md's table, each with a test of which members are public."""
    found, text = {}, (ROOT / "docs/library.md").read_text()
    for module, names in re.findall(r"(?m)^\| `([a-z_.]+)` \| (.*) \|$", text):
        for name, how, listed in re.findall(r"`(\w+)`(?: \((only|but not) ([^)]*)\))?", names):
            found[module, name] = _chosen(re.findall(r"\w+", listed), how == "only")
    return found


def _chosen(members=(), only=False):
    return lambda member: (member in members) == only


def facts(names):
    found = set()
    for (module, name), is_public in names.items():
        path, thing = f"{module}:{name}", getattr(import_module(module), name)
        found |= {path, *_arguments(path, thing)}
        for member, value in _members(thing).items():
            if is_public(member):
                found |= {f"{path}.{member}", *_arguments(f"{path}.{member}", value)}
    return found


def missing(pinned):
    """Those of the facts that no longer hold, each looked up at its own import path."""
    names = {re.match(r"([\w.]+):(\w+)", fact).groups() for fact in pinned}
    there = [(module, name) for module, name in names if hasattr(import_module(module), name)]
    return set(pinned) - facts(dict.fromkeys(there, _chosen()))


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
            value = getattr(value, "__func__", value)
            found[name] = inspect.unwrap(value) if inspect.isfunction(value) else None
    hidden = {name for name in found if name.startswith(("_", "model_"))} - {"__init__"}
    return {name: value for name, value in found.items() if name not in hidden}


def _arguments(path, function):
    names = inspect.signature(function).parameters if inspect.isfunction(function) else ()
    return (f"{path} {at} {name}" for at, name in enumerate(names))
