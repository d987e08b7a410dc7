"""Describes the public surface of whichever biasmap is importable, as one fact a line.

To pin a release, run this file with that release on the path and keep its output in `releases/`.
"""

import dataclasses
import inspect
import json
import typing

import click

import biasmap
import biasmap.flows
from biasmap.cli import cli
from biasmap.ingest import Recipe
from biasmap.storage.schema import SCHEMAS


def _arguments(name, function):
    for position, (argument, p) in enumerate(inspect.signature(function).parameters.items()):
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD, p.VAR_POSITIONAL):
            yield f"{name} takes {argument} at position {position}"
        if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY):
            yield f"{name} takes {argument} by name"
        if p.kind is p.VAR_KEYWORD:
            yield f"{name} takes further keywords"
        elif p.default is not p.empty:
            yield f"{name} defaults {argument} to {p.default!r}"
        elif p.kind is not p.VAR_POSITIONAL:
            yield f"{name} requires {argument}"


def _python(module):
    for short in module.__all__:
        name, thing = f"{module.__name__}.{short}", getattr(module, short)
        yield f"{name} exists"
        if hasattr(thing, "fn"):  # deployments refer to a flow by its name
            yield f"{name} is the flow {thing.name}"
            yield from _arguments(name, thing.fn)
        elif isinstance(thing, type) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
            yield f"{name} exits with {thing.exit_status}"
        elif callable(thing):
            yield from _arguments(name, thing)
        if dataclasses.is_dataclass(thing):
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_") or member == "__len__":
                    yield f"{name} has {member}"
                    if inspect.isfunction(value):
                        yield from _arguments(f"{name}.{member}", value)


def _commands():
    context = click.Context(cli)
    yield from (f"biasmap has {flag}" for option in cli.params for flag in option.opts)
    for short in cli.list_commands(context):
        name, command = f"biasmap {short}", cli.get_command(context, short)
        yield f"{name} exists"
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        for p in command.params:
            info = p.to_info_dict()
            flags = [f"argument {arguments.index(p)}"] if p in arguments else [*p.opts, *p.secondary_opts]
            count = 0 if info.get("is_flag") else "any number of" if p.nargs < 0 else p.nargs
            for flag in flags:
                yield f"{name} has {flag} with {count} values"
                if p.multiple:
                    yield f"{name} repeats {flag}"
            yield from (f"{name} accepts {flags[0]} {word}" for word in info["type"].get("choices", ()))
            if p.required:
                yield f"{name} requires {flags[0]}"
            elif isinstance(info["default"], str | int | float | tuple) and not info.get("is_flag"):
                yield f"{name} defaults {flags[0]} to {info['default']!r}"


def _within(annotation):
    yield annotation
    for inner in typing.get_args(annotation):
        yield from _within(inner)


def _recipe(name, table):
    for attribute, field in table.model_fields.items():
        key = field.alias or attribute
        yield f"{name} has {key}"
        yield (
            f"{name} requires {key}" if field.is_required() else f"{name} defaults {key} to {field.default!r}"
        )
        for part in _within(field.annotation):
            if isinstance(part, str):
                yield f"{name} accepts {key} = {part}"
            elif hasattr(part, "model_fields"):
                yield from _recipe(f"{name}.{key}", part)


def _tables():
    for table, schema in SCHEMAS.items():
        yield from (f"table {table} has the metadata {key.decode()}" for key in schema.metadata)
        for field in schema:
            unit = json.dumps((field.metadata or {}).get(b"unit", b"").decode(), ensure_ascii=False)
            yield f"table {table} has {field.name} as {field.type} in {unit}".removesuffix(' in ""')


def facts():
    return [*_python(biasmap), *_python(biasmap.flows), *_commands(), *_recipe("recipe", Recipe), *_tables()]


if __name__ == "__main__":
    print(*facts(), sep="\n")
