"""`--help` lists the values of every option that has a fixed set of them."""

import pkgutil
import re
from typing import Literal, get_args, get_origin

import click

from bench import TaskConfig, models
from bench.cli.main import cli
from bench.core.records import Outcome


def all_options(group=cli, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from all_options(command, (*path, name))
        else:
            yield from (((*path, name), p) for p in command.params if isinstance(p, click.Option))


def option_of(command, name):
    return next(one for path, one in all_options() if (*path, one.name) == (command, name))


def words_of(option):
    shown = option.metavar or " ".join(getattr(option.type, "choices", ()))
    return set(re.findall(r"\w+", f"{shown} {option.help}"))


def literals(annotation):
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return set().union(*map(literals, get_args(annotation)))


def test_every_choice_is_listed():
    known = {name: literals(field.annotation) for name, field in TaskConfig.model_fields.items()}
    known["outcome"] = set(Outcome)
    missing = {
        (*path, option.name): {*known.get(option.name, ()), *getattr(option.type, "choices", ())}
        - words_of(option)
        for path, option in all_options()
    }
    assert known["sandbox_type"] == {"docker", "bubblewrap"}
    assert {option: values for option, values in missing.items() if values} == {}


def test_the_built_in_eval_types_are_listed():
    modules = pkgutil.iter_modules(models.__path__)
    built_in = {module.name for module in modules if not module.name.startswith("_")}
    assert {"openai_api", "vllm"} < built_in <= words_of(option_of("run", "eval_type"))


def test_the_built_in_tags_are_listed(bench):
    tags = {tag for one in bench("list", "--json").json["benchmarks"] for tag in one["tags"]}
    assert {"math", "coding"} < tags <= words_of(option_of("list", "tag"))
