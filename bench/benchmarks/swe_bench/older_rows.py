"""How upstream tests each repository, for rows that have no `eval_script` or `log_parser`."""

import re
import shlex

from bench.benchmarks.swe_bench.scripts import Steps
from bench.core.errors import InputError
from bench.reading.patches import file_changes
from bench.reading.runner_logs import PARSERS

_ACTIVATE = ["source /opt/miniconda3/bin/activate", "conda activate testbed"]
_PIP = "python -m pip install"
_NOT_TESTS = (
    *(".json", ".png", "csv", ".txt", ".md", ".jpg", ".jpeg", ".pkl", ".yml", ".yaml", ".toml"),
)
_INSTALLS = {
    "astropy": f"{_PIP} -e .[test] --verbose",
    "marshmallow": f"{_PIP} -e '.[dev]'",
    "pvlib": f"{_PIP} -e .[all]",
    "requests": f"{_PIP} .",
    "scikit": f"{_PIP} -v --no-use-pep517 --no-build-isolation -e .",
    "seaborn": f"{_PIP} -e .[dev]",
    "sphinx": f"{_PIP} -e .[test]",
}
_COMMANDS = {
    "django": "./tests/runtests.py --verbosity 2 --settings=test_sqlite --parallel 1",
    "seaborn": "pytest --no-header -rA",
    "sphinx": "tox --current-env -epy39 -v --",
    "sympy": "PYTHONWARNINGS='ignore::UserWarning,ignore::SyntaxWarning' bin/test -C --verbose",
}
_ENGLISH = ["export LANG=en_US.UTF-8", "export LANGUAGE=en_US:en", "export LC_ALL=en_US.UTF-8"]
_MAKE_ENGLISH = "sed -i '/en_US.UTF-8/s/^# //g' /etc/locale.gen && locale-gen"


def _project(repo: str) -> str:
    """`scikit` for scikit-learn/scikit-learn, as upstream names its parsers."""
    return repo.rpartition("/")[2].partition("-")[0].lower()


def parser_for(repo: str) -> str:
    return _project(repo) if _project(repo) in PARSERS else "pytest"


def steps_for(repo: str, version: str, test_patch: str, place: str) -> Steps:
    project = _project(repo)
    number = re.fullmatch(r"v?(\d{1,4})(\.\d+)*", version)
    if not number and project in ("astropy", "django", "matplotlib"):
        raise InputError(
            f"{place}: the version decides how {repo} is tested, and it is {version!r:.40}. "
            "Give one such as 3.2."
        )
    major = int(number[1]) if number else 0
    setup = [_INSTALLS.get(project, f"{_PIP} -e .")]
    command = _COMMANDS.get(project, "pytest -rA")
    paths = [str(change.after or change.before) for change in file_changes(test_patch)]
    targets = [path for path in paths if not path.endswith(_NOT_TESTS)]
    if project == "django":
        targets = [t.removesuffix(".py").removeprefix("tests/").replace("/", ".") for t in targets]
        if major < 3:
            setup = [*_ENGLISH, "export PYTHONIOENCODING=utf8", "python setup.py install"]
        elif major == 3:
            setup = [_MAKE_ENGLISH, *_ENGLISH, *setup]
        if version == "1.9":
            command = "./tests/runtests.py --verbosity 2"
    elif project == "astropy" and major < 3:
        command = "pytest -rA -vv -o console_output_style=classic --tb=no"
    elif project == "matplotlib" and major < 3:
        setup = ["python setup.py build; python setup.py install"]
    return Steps([*_ACTIVATE, *setup], test_patch, [], f"{command} {shlex.join(targets)}".strip())
