"""The public interface as a list of lines."""

import inspect
from typing import get_args

import typer
from pydantic import BaseModel

import forecomb_db
from forecomb_db.cli import app
from forecomb_db.combiners.registry import combiner_names
from forecomb_db.job.spec import JobSpec
from forecomb_db.models import base
from forecomb_db.models.registry import BUILT_IN, model_class


def commands(command, path):
    yield f"command {path}"
    for at, parameter in enumerate(each for each in command.params if each.param_type_name == "argument"):
        yield f"argument {path} {at} {parameter.name}"
    for parameter in command.params:
        if parameter.param_type_name == "option":
            yield from (f"flag {path} {flag}" for flag in parameter.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def tables_in(annotation):
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from tables_in(inner)


def keys(table, path):
    for name, field in table.model_fields.items():
        yield f"key {path}{field.alias or name}"
        for inner in tables_in(field.annotation):
            yield from keys(inner, f"{path}{name}.")


def parameters(function, name):
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"position {name} {at} {each.name}"
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"keyword {name} {each.name}"


def python(thing, name):
    yield f"name {name}"
    if inspect.isfunction(thing):
        yield from parameters(thing, name)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        if not issubclass(thing, BaseModel):
            yield from parameters(thing, name)
        for member, inner in vars(thing).items():
            if not member.startswith(("_", "model_")):
                yield from python(inner, f"{name}.{member}")


def interface():
    lines = {*commands(typer.main.get_command(app), "forecomb"), *keys(JobSpec, "")}
    for name in forecomb_db.__all__:
        lines.update(python(getattr(forecomb_db, name), name))
    for name in ("Model", "CrossSeriesModel", "Task", "Forecast", "Lesson", "Unsuitable"):
        lines.update(python(getattr(base, name), f"models.base.{name}"))
    for name in BUILT_IN:
        lines.update([f"model {name}", *keys(model_class(name), f"of {name}: ")])
    return lines | {f"combiner {name}" for name in combiner_names()}
