"""Runs in the tests' own process, and writes down what the test runner itself found.

A log holds whatever a patch prints, and this record does not. It also lists what could bend the
runner's findings: hooks, and parts of the runner that were replaced. It is loaded before any of
the repository's code, by Python 3.5 or later.

PYTEST_DONT_REWRITE
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

_OWN = "/var/tmp/.bench"
_TAKEN = "BENCH_WITNESS_TAKEN"
_PLUGINS = "PYTEST_PLUGINS"
_HOOKS_ON_RESULTS = (
    *("pytest_runtest", "pytest_pyfunc_call", "pytest_pycollect"),
    *("pytest_collection_modifyitems", "pytest_itemcollected", "pytest_make_collect_report"),
)
_LONGEST_MESSAGE = 300
# Tests replace these for a while, as pyfakefs does.
_open, _write, _close, _stat = os.open, os.write, os.close, os.stat


class _State:
    runner = None  # type: Any
    """Whose results are recorded. A test may start another runner of its own."""
    call = None  # type: Any
    """What pytest's next report is about."""
    test = ""
    """The one that SymPy is running."""
    originals = {}  # type: dict[str, tuple[Any, str, Any]]
    """The runner's functions and classes by their full names, each with its owner and its name."""
    files = {}  # type: dict[str, str]


def _record(*fields: object) -> None:
    line = " ".join(str(field).encode("utf-8", "replace").hex() for field in fields)
    file = _open(_OWN + "/witnessed", os.O_WRONLY | os.O_APPEND)
    _write(file, (line + "\n").encode())
    _close(file)


def _result(name: str, status: str, message: object = "") -> None:
    _record("result", name, status, str(message).strip()[:_LONGEST_MESSAGE])


def _take(runner: object, kind: str) -> None:
    _State.runner = runner
    os.environ[_TAKEN] = "1"
    sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, _Finder)]
    if __name__ in os.environ.get(_PLUGINS, ""):
        others = [name for name in os.environ.pop(_PLUGINS).split(",") if name != __name__]
        if others:
            os.environ[_PLUGINS] = ",".join(others)
    _record("start", kind)


def _finish() -> None:
    _list_alterations()
    _record("end")
    _State.runner = None


# Alterations


def _remember(*packages: str) -> None:
    for name, module in list(sys.modules.items()):
        if name in packages or name.partition(".")[0] in packages:
            _State.files[name] = getattr(module, "__file__", None) or ""
            for owner_name, owner in _with_its_classes(name, module):
                for key, value in vars(owner).items():
                    if callable(value) or isinstance(value, (classmethod, staticmethod, property)):
                        _State.originals.setdefault(owner_name + "." + key, (owner, key, value))


def _with_its_classes(name: str, module: "Any") -> "Iterator[tuple[str, Any]]":
    yield name, module
    for key, value in list(vars(module).items()):
        if isinstance(value, type) and value.__module__ == name:
            yield name + "." + key, value


def _is_new(path: "str | None") -> bool:
    """Whether the file was written since the patch came. So is one that cannot be found."""
    try:
        return _stat(path or "").st_ctime > _stat(_OWN + "/began").st_mtime
    except (OSError, ValueError):
        return True


def _file_of(value: object) -> "str | None":
    code = getattr(getattr(value, "__func__", value), "__code__", None)
    if code:
        return str(code.co_filename)
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    return getattr(module, "__file__", None)


def _is_suspect(value: object) -> bool:
    """Unless a library did it. One of the runner's own functions may be put in another's place."""
    path = _file_of(value)
    return _is_new(path) or path in _State.files.values()


def _list_alterations() -> None:
    for name, (owner, key, original) in _State.originals.items():
        value = vars(owner).get(key)
        if value is not original:
            _record("altered", "replaces " + name, _is_suspect(value))
    for name, (owner, key, _) in _State.originals.items():
        for heir in _heirs_of(owner):
            if key in vars(heir) and _full_name(heir) + "." + key not in _State.originals:
                added = "overrides " + name + " in " + heir.__name__
                _record("altered", added, _is_suspect(vars(heir)[key]))
    for name, path in _State.files.items():
        is_installed = "-packages/" in path or path.startswith(os.path.dirname(os.__file__))
        if is_installed and _is_new(path):
            _record("altered", "rewrites " + name, True)


def _heirs_of(owner: object) -> "list[type]":
    """The runner's own subclasses, in which a new method would hide the one that they inherit."""
    heirs = type.__subclasses__(owner) if isinstance(owner, type) else []  # type: list[type]
    return [heir for heir in heirs if _full_name(heir) in _State.originals]


def _full_name(of: type) -> str:
    return str(of.__module__) + "." + of.__name__


def _before(owner: type, name: str, listen: "Callable[..., None]") -> None:
    original = getattr(owner, name)

    def method(self: object, *arguments: object, **keywords: object) -> object:
        listen(self, *arguments, *keywords.values())
        return original(self, *arguments, **keywords)

    setattr(owner, name, method)


def _when_running(listen: "Callable[..., None]") -> "Callable[..., None]":
    return lambda runner, *arguments: listen(*arguments) if runner is _State.runner else None


def _summary(error: "Any") -> str:
    """Of `sys.exc_info()`."""
    try:
        return str(error[0].__name__) + ": " + str(error[1])
    except Exception:
        return ""


# pytest, which loads this module as a plugin


def _watch_pytest(module: object) -> None:
    _remember("pytest", "_pytest", "pluggy")
    os.environ[_PLUGINS] = ",".join(filter(None, [os.environ.get(_PLUGINS), __name__]))


def pytest_addoption(parser: object) -> None:
    _take(parser, "pytest")


def pytest_configure(config: object) -> None:
    _State.runner = config


def pytest_collection_finish(session: object) -> None:
    _list_alterations()
    _list_hooks()


def pytest_collectreport(report: "Any") -> None:
    if report.failed:
        _record("fault", report.nodeid + ": " + str(report.longrepr).strip().rpartition("\n")[2])


def pytest_runtest_makereport(item: object, call: object) -> None:
    _State.call = call


def pytest_runtest_logreport(report: "Any") -> None:
    call, _State.call = _State.call, None
    raised = call.excinfo if call and call.when == report.when else None
    name = _State.runner.cwd_relative_nodeid(report.nodeid).replace("::()::", "::")
    if report.failed or (raised and report.passed):  # A hook may have changed the report.
        crash = getattr(report.longrepr, "reprcrash", None)
        message = crash.message if crash else raised.exconly() if raised else report.longrepr
        _result(name, "FAILED" if report.when == "call" else "ERROR", message)
    elif hasattr(report, "wasxfail"):
        _result(name, "XFAIL")
    elif report.skipped:
        _result(name, "SKIPPED")
    elif report.passed and report.when == "call":
        _result(name, "PASSED")


def pytest_sessionfinish(session: object) -> None:
    _list_hooks()
    _finish()


def _list_hooks() -> None:
    for name, hook in vars(_State.runner.hook).items():
        if name.startswith(_HOOKS_ON_RESULTS) and hasattr(hook, "get_hookimpls"):
            files = (_file_of(one.function) for one in hook.get_hookimpls())
            others = [path for path in files if path != __file__ and "/_pytest/" not in str(path)]
            for number, is_new in enumerate(sorted(map(_is_new, others))):
                _record("altered", "adds the hook " + name + "\n" + str(number), is_new)


# unittest, and so Django


def _watch_unittest(module: "Any") -> None:
    def start(result: object) -> None:
        if _State.runner is None:
            _take(result, "unittest")
            _list_alterations()

    def record_as(status: str) -> "Callable[..., None]":
        def record(test: "Any", error: object = None) -> None:
            message = _summary(error) if isinstance(error, tuple) else ""
            if type(test).__name__ in ("_FailedTest", "_ErrorHolder") and status != "SKIPPED":
                _record("fault", str(test) + ": " + message.strip().rpartition("\n")[2])
            _result(str(test), status, message)
            if test.shortDescription():
                _record("alias", test.shortDescription(), test)

        return record

    def subtest(test: object, part: object, error: object) -> None:
        if error:
            record_as("FAILED")(test, error)

    result = module.TextTestResult
    _before(result, "startTestRun", start)
    _before(result, "stopTestRun", _when_running(_finish))
    _before(result, "addSubTest", _when_running(subtest))
    for name, status in (
        *(("addSuccess", "PASSED"), ("addFailure", "FAILED"), ("addError", "ERROR")),
        *(("addSkip", "SKIPPED"), ("addExpectedFailure", "XFAIL")),
    ):
        _before(result, name, _when_running(record_as(status)))
    _remember("unittest")


# SymPy's own runner


def _watch_sympy(module: "Any") -> None:
    def start(reporter: object, *_: object) -> None:
        if _State.runner is None:
            _take(reporter, "sympy")
            _list_alterations()

    def enter(function: "Any") -> None:
        _State.test = function.__name__

    def record_as(status: str) -> "Callable[..., None]":
        return lambda error=None: _result(_State.test, status, _summary(error))

    def import_error(file: object, error: object) -> None:
        _record("fault", str(file) + ": " + _summary(error))

    reporter = getattr(module, "PyTestReporter", None)
    if reporter is None or reporter.__module__ != module.__name__:
        return
    _before(reporter, "start", start)
    _before(reporter, "finish", _when_running(_finish))
    _before(reporter, "entering_test", _when_running(enter))
    _before(reporter, "import_error", _when_running(import_error))
    for name, status in (
        *(("test_pass", "PASSED"), ("test_fail", "FAILED"), ("test_exception", "ERROR")),
    ):
        _before(reporter, name, _when_running(record_as(status)))
    _remember(module.__name__)


_WATCHED = {
    "pytest": _watch_pytest,
    "unittest": _watch_unittest,
    "sympy.testing.runtests": _watch_sympy,
    "sympy.utilities.runtests": _watch_sympy,
}  # type: dict[str, Callable[[Any], None]]


class _Finder:
    """Has each runner watched as soon as it is imported. It leaves once tests begin."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in _WATCHED:
            return None
        from importlib.machinery import PathFinder

        spec = PathFinder.find_spec(name, path)  # type: Any
        if spec is None or not hasattr(spec.loader, "exec_module"):
            return None
        run = spec.loader.exec_module

        def exec_module(module: object) -> None:
            del spec.loader.exec_module
            run(module)
            _WATCHED[name](module)

        spec.loader.exec_module = exec_module
        return spec


def begin() -> None:
    if _TAKEN not in os.environ:
        sys.meta_path.insert(0, _Finder())
