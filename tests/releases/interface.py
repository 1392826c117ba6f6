"""What programs are written against, as sets of facts. A later release may only add to them."""

import inspect
from importlib import import_module

from typer.main import get_command

import wallet
from indexer.games import parts, rules, svg

PROGRAMS = {name: name for name in ("api", "indexer", "regtest", "wallet")} | {
    "gateway": "gateways"
}

_PLUG_INS = [rules.Position, rules.Outcome, parts.Parts, parts.Choice, parts.Prompt, svg.Grid]


def flags():
    def walk(name, command):
        for parameter in command.params:
            yield from (f"{name} {option}" for option in parameter.opts if option.startswith("-"))
        for word, child in getattr(command, "commands", {}).items():
            yield f"{name} {word}"
            yield from walk(f"{name} {word}", child)

    apps = {name: import_module(f"{package}.cli").app for name, package in PROGRAMS.items()}
    return {fact for name, app in apps.items() for fact in walk(name, get_command(app))}


def library():
    facts = set()
    classes = [getattr(wallet, name) for name in wallet.__all__] + _PLUG_INS
    for cls in classes:
        for name, member in vars(cls).items():
            function = getattr(member, "__func__", member)
            if name.startswith("_") and name != "__init__":
                continue
            facts.add(f"{cls.__name__}.{name}")
            if inspect.isfunction(function):
                arguments = enumerate(inspect.signature(function).parameters)
                facts |= {f"{cls.__name__}.{name} {at} {argument}" for at, argument in arguments}
    return facts


def routes(description):
    """Each route, parameter, response, field, type and enum value of an OpenAPI description."""

    def shape(path, schema):
        if "$ref" in schema:
            schema = description["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        if "type" in schema:
            yield f"{path}: {schema['type']}"
        yield from (f"{path} = {value}" for value in schema.get("enum", ()))
        for name, field in schema.get("properties", {}).items():
            yield from shape(f"{path}.{name}", field)
        for inner in schema.get("anyOf", ()):
            yield from shape(path, inner)
        for inner in (schema.get("items"), schema.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from shape(f"{path}[]", inner)

    facts = set()
    for path, operations in description["paths"].items():
        for parameter in operations["get"].get("parameters", ()):
            facts |= set(shape(f"{path} ?{parameter['name']}", parameter["schema"]))
        for media_type, content in operations["get"]["responses"]["200"]["content"].items():
            facts |= {
                f"{path} {media_type}",
                *shape(f"{path} {media_type} ", content.get("schema", {})),
            }
    return facts


def required(description):
    return {
        (path, parameter["name"])
        for path, operations in description["paths"].items()
        for parameter in operations["get"].get("parameters", ())
        if parameter.get("required")
    }
