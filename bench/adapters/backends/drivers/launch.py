"""The script that bench starts. Its order comes as a line of JSON, and its answer goes in a file.

Keys thus reach the tool by neither the command line nor the disk.
"""

import json
import logging
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module, metadata, util
from pathlib import Path
from typing import Any


def main() -> None:
    del sys.path[0]  # The drivers have the names of the tools, and would hide them.
    with open(os.dup(0), "rb", closefd=False) as parent:
        order = json.loads(parent.readline())
        threading.Thread(target=_end_with_parent, args=[parent.fileno()], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _import_bench()
    _hide_in_logs(order["keys"])
    if order["only_hosts"] is not None:
        _stay_offline(order["only_hosts"])
    answer = _carry_out(order)
    Path(order["answer_file"]).write_text(json.dumps(answer), encoding="utf-8")
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)  # Some tools leave threads that never end.


def _carry_out(order: dict[str, Any]) -> dict[str, Any]:
    from bench.core.errors import BenchError

    try:
        driver = import_module(f"bench.adapters.backends.drivers.{order['driver']}")
        results = driver.evaluate(order["settings"], Path(order["folder"]))
        results = json.loads(json.dumps(results, default=_plain))
    except BenchError as error:
        return {"error": str(error), "exit_code": error.exit_code}
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}", "traceback": traceback.format_exc()}
    versions = {}
    for package in order["packages"]:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"results": results, "versions": versions}


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # A number or an array of numpy's or torch's.
        return value.tolist()
    raise TypeError(f"The results hold a {type(value).__name__}, which is not JSON data")


def _import_bench() -> None:
    """From this copy, and without its neighbours in site-packages, which could clash."""
    spec = util.spec_from_file_location("bench", Path(__file__).parents[3] / "__init__.py")
    assert spec
    assert spec.loader
    sys.modules["bench"] = util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["bench"])


def _end_with_parent(pipe: int) -> None:
    """The pipe closes even if bench is killed, and then nothing more may be paid for."""
    os.read(pipe, 1)
    os.killpg(0, signal.SIGKILL)


def _hide_in_logs(keys: list[str]) -> None:
    """Tools write log files of their own, and VLMEvalKit logs its keys."""
    make_record = logging.getLogRecordFactory()

    def without_keys(*args: Any, **named: Any) -> logging.LogRecord:
        record = make_record(*args, **named)
        with suppress(Exception):  # A malformed message is for its handler to report.
            for key in keys:
                if key in (message := record.getMessage()):
                    record.msg, record.args = message.replace(key, "<hidden>"), ()
        return record

    logging.setLogRecordFactory(without_keys)


def _stay_offline(hosts: list[str]) -> None:
    """Few tools have a switch for their downloads. This stops honest code, and is no sandbox."""

    def check(event: str, args: tuple[Any, ...]) -> None:
        if event == "socket.getaddrinfo" and args[0]:
            host = os.fsdecode(args[0]).lower()
            if host not in hosts:
                raise OSError(f"This run is offline, so it does not reach {host}")

    sys.addaudithook(check)


if __name__ == "__main__":
    main()
