"""What a release offered is offered still. Lines are only ever added to released_surface.txt.

`make docs` adds today's.
"""

import dataclasses
import inspect
from enum import EnumType
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import heatrel
from heatrel.cli.main import app
from heatrel.core import schema
from heatrel.core.locale import catalogue
from heatrel.core.settings import Settings, section_of

RELEASED = Path(__file__).with_name("released_surface.txt")
FLOWS = ("recalibration.recalibration", "season.season_close", "audit.trend_audit", "fleet.fleet")


def choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [member.value for member in annotation] if isinstance(annotation, EnumType) else []


def commands():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield f"command {name}".strip()
        yield from (f"argument {name} {at} {each.name}" for at, each in enumerate(arguments))
        for option in (each for each in command.params if each not in arguments):
            for flag in option.opts:
                yield f"flag {name} {flag}"
                yield from (f"choice {name} {flag} {choice}" for choice in choices(option.type_descriptor.annotation))


def signature(name, function):
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"parameter {name} {'keyword' if parameter.kind == parameter.KEYWORD_ONLY else at} {parameter.name}"


def python_api():
    for name in heatrel.__all__:
        yield f"python {name}"
        if inspect.isfunction(function := getattr(heatrel, name)):
            yield from signature(name, function)
            result = inspect.signature(function).return_annotation
            members = {*dir(result), *(field.name for field in dataclasses.fields(result))}
            yield from (f"result {name} {member}" for member in members if not member.startswith("_"))
    for entry in FLOWS:
        module, name = entry.split(".")
        flow = getattr(import_module(f"heatrel.flows.{module}"), name)
        yield f"flow {entry} {flow.name}"
        yield from signature(entry, flow.fn)


def surface():
    lines = {*commands(), *python_api()}
    lines |= {f"setting {name}.{key}" for name in Settings.model_fields for key in section_of(name).model_fields}
    for side, tables in (("input", schema.inputs()), ("output", schema.outputs())):
        for table in tables.values():
            for column in table.columns.values():
                lines.add(
                    f"{side} {table.name}.{column.name}"
                    + (f" {column.type} {column.unit}".rstrip() if side == "output" else "")
                )
    keys = (key.partition(".") for key in catalogue())
    return lines | {
        f"finding {name.split('__')[0]}" for section, _, name in keys if section in ("error", "warning", "info")
    }


def released():
    return set(RELEASED.read_text(encoding="utf-8").splitlines())


def test_nothing_released_is_gone():
    assert sorted(released() - surface()) == []


def test_whatever_is_new_has_been_added_to_the_list():
    assert sorted(surface() - released()) == []


if __name__ == "__main__":
    for line in sorted(surface() - released()):
        print(line)
