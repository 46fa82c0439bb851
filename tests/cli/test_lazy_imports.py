"""Each case has an interpreter of its own, in which nothing is imported yet."""

import json
import subprocess
import sys

import pytest

INSTALL = "from bench.cli import _lazy_imports; _lazy_imports.install()\n"

NAMES_OF_OPENAI_TYPES = """
import importlib, json, pathlib, types, openai
root = pathlib.Path(openai.__file__).parent
found = {}
for file in sorted([*root.glob("types/**/__init__.py"), *root.glob("lib/**/__init__.py")]):
    name = ".".join(file.parent.relative_to(root.parent).parts)
    scope = {}
    exec(f"from {name} import *", scope)
    found[name] = {
        key: [getattr(value, "__module__", None), getattr(value, "__name__", None)]
        for key, value in scope.items()
        if key not in ("annotations", "__builtins__") and not isinstance(value, types.ModuleType)
    }
print(json.dumps(found))
"""


def python(source, *args, **options):
    command = [sys.executable, "-c", source, *args]
    return subprocess.check_output(command, text=True, **options).strip()


@pytest.mark.slow
def test_every_type_of_the_client_is_the_same_as_without_it():
    usual = json.loads(python(NAMES_OF_OPENAI_TYPES))
    assert "ChatCompletion" in usual["openai.types.chat"]
    assert json.loads(python(INSTALL + NAMES_OF_OPENAI_TYPES)) == usual


def test_a_users_own_typed_call_works_and_loads_only_what_it_needs(serve):
    source = """
import sys, openai
assert "openai.lib._parsing._completions" not in sys.modules
client = openai.OpenAI(base_url=sys.argv[1], api_key="none")
reply = client.chat.completions.create(model="m", messages=[{"role": "user", "content": "Hi"}])
assert isinstance(reply, openai.types.chat.chat_completion.ChatCompletion)
assert not hasattr(openai.types, "NoSuchType")
assert "Batch" in dir(openai.types) and "openai.types.batch" not in sys.modules
print(reply.choices[0].message.content)
"""
    assert python(INSTALL + source, serve(lambda request: "Hello").url) == "Hello"


def test_paramiko_is_loaded_by_its_first_use_and_not_by_docker():
    source = """
import sys, docker
assert "paramiko.transport" not in sys.modules
from paramiko import SSHClient
print(SSHClient.__module__)
"""
    assert python(INSTALL + source) == "paramiko.client"


@pytest.mark.parametrize(
    ("gathering", "expected"),
    [
        ("from .part import value as thing", "1 False"),
        ("from .part import value\nthing = value + 1", "2 True"),
        ("from .part import *\nfrom .part import value as thing", "1 True"),
        ("from .part import value as part, value as thing", "1 True"),
    ],
)
def test_a_package_that_does_more_than_gather_is_run_as_written(tmp_path, gathering, expected):
    package = tmp_path / "openai" / "types"
    package.mkdir(parents=True)
    (package.parent / "__init__.py").touch()
    (package / "__init__.py").write_text(gathering)
    (package / "part.py").write_text("value = 1")
    source = """
import sys, openai.types
was_eager = "openai.types.part" in sys.modules
print(openai.types.thing, was_eager)
"""
    assert python(INSTALL + source, cwd=tmp_path) == expected
