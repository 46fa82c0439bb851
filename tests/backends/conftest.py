import json
import os

import pytest

from tests.report.conftest import browser, page  # noqa: F401


@pytest.fixture(scope="session")
def python_of():
    """`python_of("RAG")` is the interpreter in BENCH_RAG_PYTHON. It skips if there is none."""

    def find(tool):
        variable = f"BENCH_{tool}_PYTHON"
        return os.environ.get(variable) or pytest.skip(f"needs {variable}")

    return find


@pytest.fixture
def hand_over(bench):
    """Runs `bench run` with a back end and its settings, which it puts in a file."""

    def run(backend, settings, *options, **expected):
        (bench.folder / "settings.json").write_text(json.dumps(settings))
        named = ("--eval-backend", backend, "--eval-config", "settings.json")
        return bench("run", *named, *options, **expected)

    return run


@pytest.fixture(scope="session")
def tiny_clip(tmp_path_factory, local_extra):
    from tests.support.tiny_images import save_clip

    return save_clip(tmp_path_factory.mktemp("clip"))
