"""What programs are written against. A release may add to surface.txt, but not change a line."""

import dataclasses
import enum
import inspect
import os
import re
import typing
from collections import ChainMap
from pathlib import Path

import click
import pydantic
import pytest

import bench as package
from bench.cli.main import cli

SNAPSHOT = Path(__file__).with_name("surface.txt")


def commands(command=cli, path="bench"):
    yield path, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def flags():
    for path, command in commands():
        yield path
        for param in command.params:
            is_option = isinstance(param, click.Option)
            yield from (f"{path} {name if is_option else name.upper()}" for name in param.opts)


def signature(function):
    plain = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(plain)).replace("Ellipsis", "...")


def settings(model, path):
    def models_in(kind):
        if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
            yield kind
        for part in typing.get_args(kind):
            yield from models_in(part)

    for name, field in model.model_fields.items():
        yield f"{path}.{name}"
        for nested in models_in(field.annotation):
            yield from settings(nested, f"{path}.{name}")


def api():
    for name in package.__all__:
        thing = getattr(package, name)
        if not inspect.isclass(thing):
            yield f"{name}{signature(thing)}"
        elif issubclass(thing, pydantic.BaseModel):
            yield from settings(thing, name)
        elif issubclass(thing, enum.Enum):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        else:
            if dataclasses.is_dataclass(thing):
                yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
            yield name
            private_bases = [base for base in thing.__bases__ if base.__name__.startswith("_")]
            for member, value in ChainMap(*map(vars, [thing, *private_bases])).items():
                if re.match(r"[a-z]|_on_|__init__", member):
                    is_method = inspect.isfunction(value)
                    yield f"{name}.{member}{signature(value) if is_method else ''}"


def keys(value, path):
    if isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from keys(item, f"{path}.{key}")


def outputs(bench):
    (bench.folder / "q.csv").write_text("question,answer\n1 + 1?,2\n")
    job = ["run", "general_qa", "--repeats", 2, "--json", "--dataset-args"]
    job += ["general_qa.dataset_id=q.csv,general_qa.metric_list=acc"]
    first, second = bench(*job).json, bench(*job, "--model", "mock").json
    yield from keys(first, "run --json: ")
    yield from keys(bench.attempts()[0], "export --format jsonl: ")
    yield from keys(bench("runs", "--json").json, "runs --json: ")
    compared = bench("compare", first["run_dir"], second["run_dir"], "--json").json
    yield from keys({**compared, "settings": None}, "compare --json: ")


def test_the_surface_is_that_of_the_snapshot(bench):
    lines = sorted({*api(), *flags(), *outputs(bench)})
    if os.environ.get("UPDATE_SURFACE"):
        SNAPSHOT.write_text("".join(f"{line}\n" for line in lines))
    assert lines == SNAPSHOT.read_text().splitlines(), "To add to it, set UPDATE_SURFACE=1"


@pytest.mark.parametrize(("path", "command"), list(commands()))
def test_each_help_page_fits_a_terminal_and_has_an_example(path, command):
    text = command.get_help(click.Context(command, info_name=path, terminal_width=78))
    assert max(map(len, text.splitlines())) <= 80
    assert re.search(rf"Examples?:\n +{path}\b", text)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("bench comp", "compare"),
        ("bench run --rerun", "--rerun-review"),
        ("bench run humaneval_", "humaneval_plus"),
        ("bench info mmlu_", "mmlu_pro"),
    ],
)
def test_the_shell_completes(bench, typed, offered):
    shell = {"_BENCH_COMPLETE": "bash_complete", "COMP_WORDS": typed}
    shell["COMP_CWORD"] = str(typed.count(" "))
    assert bench(env=shell).stdout.split() == [f"plain,{offered}"]
