"""Today's public surface, in the form of `tests/data/released-surface*.json`."""

import inspect
import runpy
from unittest import mock

import typer.main

import inchworm_fga as ifga
from inchworm_fga import dashboards

REQUIRED = "required"


def parameters(function):
    return [
        {
            "name": each.name,
            "kind": each.kind.name.lower(),
            "default": REQUIRED if each.default is each.empty else repr(each.default),
        }
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def fields(cls):
    return {
        name: REQUIRED if each.is_required() else repr(each.get_default(call_default_factory=True))
        for name, each in getattr(cls, "model_fields", {}).items()
    }


def find(name):
    """A public object, from a name such as ``Bath.correlation`` or ``dashboards.density``."""
    found = ifga
    for word in name.split("."):
        found = getattr(found, word)
    return found


def names():
    return [*ifga.__all__, *(f"dashboards.{name}" for name in dashboards.__all__)]


def commands():
    """Each command's arguments in order, and its flags, with their defaults."""

    def default(each):
        return REQUIRED if each.required else repr(each.default)

    with mock.patch.object(typer.Typer, "__call__", autospec=True) as start:
        runpy.run_module("inchworm_fga", run_name="__main__")
    root = typer.main.get_command(start.call_args.args[0])
    return {
        name: {
            "arguments": [default(p) for p in command.params if p.param_type_name == "argument"],
            "flags": {
                flag: default(p)
                for p in command.params
                if p.param_type_name == "option"
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
        for name, command in {"": root, **root.commands}.items()
    }
