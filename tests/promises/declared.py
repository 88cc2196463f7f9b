"""What the product declares to its users: commands, schemas, config keys, topics, codes and Python names.

Each is one line. A line `<owner> requires <name>` is a demand on the user, which may be dropped but never added.
"""

import ast
import inspect
import json
import os
import re
import tempfile
from pathlib import Path
from unittest import mock

import click
from pydantic import BaseModel

import streamer
import windstreamer as tables
from adapters.cli.main import windstreamer
from adapters.config import load_settings
from adapters.errors import UserError
from adapters.schemas import MODELS, json_schema

ROOT = Path(streamer.__file__).parent.parent
OUTPUTS = ("forecast", "scenarios", "ramp", "condition", "rejected")
SMALLEST_CONFIG = '[kafka]\nbootstrap_servers = "broker:9092"\n[groups.name]\nstep = "1h"\nsites = ["mast"]\n'


def commands(command=windstreamer, path="windstreamer"):
    yield f"command {path}"
    yield from (f"command {path} {name}: a switch" for name in command.context_settings.get("help_option_names", ()))
    arguments = (parameter for parameter in command.params if isinstance(parameter, click.Argument))
    names = {argument: [f"<argument {place}>"] for place, argument in enumerate(arguments, 1)}
    for parameter in command.params:
        spellings = names.get(parameter) or [*parameter.opts, *parameter.secondary_opts]
        for name in spellings:
            line = f"command {path} {name}"
            yield f"{line}: {'a switch' if getattr(parameter, 'is_flag', False) else 'a value'}"
            yield from [f"{line}: any number"] * (parameter.multiple or parameter.nargs == -1)
            yield from (f"{line}: may be {choice}" for choice in getattr(parameter.type, "choices", ()))
            yield from [f"{line}: or from {parameter.envvar}"] * bool(parameter.envvar)
        yield from [f"command {path} requires {spellings[0]}"] * parameter.required
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def _fields(node, path, definitions, published):
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    yield path
    for branch in node.get("anyOf", ()):
        yield from _fields(branch, path, definitions, published) if "required" not in branch else ()
    kinds = node.get("type", [])
    yield from (f"{path}: {kind}" for kind in ([kinds] if isinstance(kinds, str) else kinds))
    yield from (f"{path}: may be {value}" for value in node.get("enum", ()))
    for name, part in node.get("properties", {}).items():
        yield from _fields(part, f"{path}.{name}", definitions, published)
    for name in node.get("required", ()):
        yield f"{path}.{name}: always there" if published else f"{path} requires {name}"
    for key, mark in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(node.get(key), dict):
            yield from _fields(node[key], path + mark, definitions, published)


def schemas():
    for name in MODELS:
        schema = json_schema(name)
        yield from _fields(schema, f"schema {name}", schema.get("$defs", {}), name in OUTPUTS)


def _loaded(path, variables):
    with mock.patch.dict(os.environ, variables, clear=True):
        try:
            return load_settings(path)
        except UserError as error:
            return str(error)


def settings():
    """The variables that are really read, and the names and places that a deployment has without asking for them."""
    keys = {found[1] for line in schemas() if (found := re.fullmatch(r"schema config\.([\w.*]+)", line))}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "windstreamer.toml")
        path.write_text(SMALLEST_CONFIG)
        plain = _loaded(path, {})
        for key in keys:
            variable = "WINDSTREAMER_" + key.replace("*", "name").replace(".", "__").upper()
            answer = _loaded(path, {variable: "7"})
            if answer != plain and not (isinstance(answer, str) and re.search("unknown key|names no table", answer)):
                yield f"variable {variable}"
        yield f"default state.directory: {plain.state.directory.relative_to(folder)}"
    kafka = plain.kafka
    yield from (f"default topic {role}: {kafka.topic(role)}" for role in type(kafka.topics).model_fields)
    yield from (f"default consumer group: {name}" for name in (kafka.router_group, kafka.worker_group))
    yield f"default transactional id of partition 3: {kafka.transactional_id(3)}"
    yield from (f"default partition of group {name}: {kafka.partition_of(name)}" for name in ("north", "south"))
    yield f"default kafka.partitions: {kafka.partitions}"
    yield f"default http.listen: {plain.http.listen}"
    for key in ("horizon", "quantiles", "nwp_delay", "pressure_delay", "ramps"):
        yield from _defaults(f"default groups.*.{key}", plain.groups["name"].model_dump(mode="json")[key])


def _defaults(path, value):
    if isinstance(value, dict):
        return [line for key, part in value.items() for line in _defaults(f"{path}.{key}", part)]
    return [f"{path}: {json.dumps(value)}"]


def refusal_reasons():
    """Each code that the source gives to a `Refusal`."""
    for path in (*ROOT.glob("streamer/**/*.py"), *ROOT.glob("adapters/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            is_refusal = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Refusal"
            if is_refusal and node.args and isinstance(node.args[0], ast.Constant):
                yield f"refusal {node.args[0].value}"


def _arguments(path, function):
    yield path
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, parameter in enumerate(parameters, 1):
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{path} argument {place}: {parameter.name}"
        yield f"{path} keyword {parameter.name}"
        if parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD:
            yield f"{path} requires {parameter.name}"
        elif parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{path} keyword {parameter.name}: by default {parameter.default!r}"


def python_names():
    """The names that the two packages export, and those of their members that docs/reference/python.md gives."""
    quoted = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/reference/python.md").read_text()))
    # What a class inherits is promised by others.
    documented = set(re.findall(r"\b[a-z]\w*", quoted)) - {*dir(tuple), *dir(BaseModel)}
    engine = streamer.Engine(streamer.GroupConfig(step="1h", sites=["mast"]))
    for package, name in [(each, own) for each in (streamer, tables) for own in each.__all__]:
        exported, path = getattr(package, name), f"python {package.__name__}.{name}"
        if inspect.isclass(exported) and issubclass(exported, Exception):
            yield from (f"{path}: a kind of {base.__name__}" for base in exported.__mro__[1:-2])
            continue
        is_only_given = exported in (tables.Result, tables.Backtest)
        yield from [path] if is_only_given else _arguments(path, exported)
        owner = engine if exported is streamer.Engine else exported
        # The page names these as streams, not as the engine's parts.
        for member in documented & set(dir(owner)) - ({"ramps", "scenarios"} if owner is engine else set()):
            if callable(value := getattr(owner, member)):
                yield from _arguments(f"{path}.{member}", value)
            else:
                yield f"{path}.{member}: an attribute"
