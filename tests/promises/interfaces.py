"""Facts about the commands, the settings, the message schemas and `marginwatch.api`."""

import contextlib
import inspect
import json
import re
import runpy
import tempfile
import tomllib
from collections import defaultdict
from pathlib import Path

import msgspec
from typer import Context
from typer.main import get_command

from marginwatch import api
from marginwatch.cli.main import app
from tests.promises.facts import at_least, at_most, shape, values
from tests.promises.running import json_lines, run


def flags(_folder):
    """Every command's arguments by position, and its flags under each of their spellings."""
    root, facts = get_command(app), {}
    facts["help"] = at_least(root.context_settings["help_option_names"])
    for command_name, command in {"marginwatch": root, **root.commands}.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        named = {f"argument {number}": one for number, one in enumerate(arguments, 1)}
        for one in command.params:
            if one not in arguments:
                named |= dict.fromkeys([*one.opts, *one.secondary_opts], one)
        required = [name for name, one in named.items() if one.required]
        facts[f"{command_name} requires"] = at_most(required)
        for name, one in named.items():
            facts[f"{command_name} {name} default"] = one.default
            facts[f"{command_name} {name} takes"] = at_least(_takes(one, Context(command)))
    return facts


def _takes(parameter, context):
    yield "no value" if getattr(parameter, "is_flag", False) else "a value"
    if parameter.multiple or parameter.nargs == -1:
        yield "many"
    choices = re.search(r"\[([\w-]+(?:\|[\w-]+)+)\]", parameter.get_help_record(context)[0])
    yield from choices[1].split("|") if choices else ()
    if parameter.envvar:
        yield f"${parameter.envvar}"


def commands(folder):
    """The fields that each line of commands.txt prints, as JSON Lines or else as TOML."""
    facts = {}
    for line in (folder / "commands.txt").read_text().splitlines():
        words = line.split()
        output = run(folder, *words)
        printed = json_lines(output) if "--json" in words else [tomllib.loads(output)]
        facts |= shape(words[0], *printed)
    return facts


def settings(folder):
    """The settings in force, given every one in a file, and then every one in a variable."""
    variables = json.loads((folder / "every_variable.json").read_text())
    from_file = tomllib.loads(run(folder, "config", "--config", "every_setting.toml"))
    from_variables = tomllib.loads(run(folder, "config", env=variables))
    facts = values("file", from_file) | values("variables", from_variables)
    # The model's defaults may be corrected. Those that say where to connect may not.
    defaults = api.load_config()
    for name, table in {"stream.kafka": defaults.stream.kafka, "http": defaults.http}.items():
        facts |= values(f"default.{name}", msgspec.to_builtins(table))
    return facts


def schemas(folder):
    """Each topic's types. An event may come to accept more, and a result to vary less."""
    with tempfile.TemporaryDirectory() as scratch:
        run(folder, "schemas", "-o", scratch)
        documents = {path.stem: json.loads(path.read_text()) for path in Path(scratch).iterdir()}
    document, facts = documents.pop("asyncapi"), {}
    for channel in document["channels"].values():
        facts[f"topic {channel['address']}"] = at_least(channel["messages"])
    for operation in document["operations"].values():
        channel = document["channels"][operation["channel"]["$ref"].rpartition("/")[2]]
        for kind in channel["messages"]:
            types, choices, required = _fields(kind, documents[kind])
            if operation["action"] == "receive":
                facts |= {f"event {path}": at_least(types[path] | choices[path]) for path in types}
                facts |= {f"event {path} requires": at_most(of) for path, of in required.items()}
            else:
                facts |= {f"result {path}": at_most(found) for path, found in types.items()}
                facts |= {f"result {path} choices": at_least(of) for path, of in choices.items()}
    return facts


def _fields(kind, schema):
    """By each field's path: its JSON types, its listed values, and the fields that it requires."""
    types, choices, required = defaultdict(set), defaultdict(set), {}

    def walk(path, node):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for alternative in node.get("anyOf", ()):
            walk(path, alternative)
        if "enum" in node:
            types[path] |= {"null" if one is None else "string" for one in node["enum"]}
            choices[path] |= {json.dumps(one) for one in node["enum"]}
        if "type" in node:
            types[path].add(node["type"])
        if properties := node.get("properties"):
            if "rule" in properties:  # each rule of a call has figures of its own
                path += f"({properties['rule']['enum'][0]})"
            required[path] = node.get("required", ())
            for name, field in properties.items():
                walk(f"{path}.{name}", field)
        for key, suffix in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(node.get(key), dict):
                walk(path + suffix, node[key])

    walk(kind, schema)
    return types, choices, required


def python_api(folder):
    """The names and signatures, and the attributes of what program.py gets back."""
    facts = {"names": at_least(api.__all__)}
    callables = {name: getattr(api, name) for name in api.__all__ if name.startswith("load_")}
    methods = inspect.getmembers(api.Book, inspect.isfunction)
    callables |= {f"Book.{name}": method for name, method in methods if name[0] != "_"}
    for name, function in {"Book": api.Book, **callables}.items():
        required = []
        for position, one in enumerate(inspect.signature(function).parameters.values()):
            ways = {
                one.POSITIONAL_ONLY: [f"position {position}"],
                one.POSITIONAL_OR_KEYWORD: [f"position {position}", "keyword"],
                one.KEYWORD_ONLY: ["keyword"],
            }.get(one.kind, [one.kind.description])
            if one.default is one.empty:
                required.append(one.name)
            else:
                ways.append(f"default {one.default!r}")
            facts[f"{name}({one.name})"] = at_least(ways)
        facts[f"{name} requires"] = at_most(required)
    with contextlib.chdir(folder):
        results = runpy.run_path("program.py")["results"]
    for name, result in results.items():
        facts |= shape(name, _attributes(result))
    return facts


def _attributes(value):
    if isinstance(value, msgspec.Struct):
        return {name: _attributes(getattr(value, name)) for name in value.__struct_fields__}
    if isinstance(value, list):
        return [_attributes(item) for item in value]
    return msgspec.to_builtins(value)
