"""In a candidate: runs tests beside the program, with the runner that they were written for."""

from __future__ import annotations

import contextlib
import itertools
import sys
import types
from typing import Any

from . import script
from .missing_modules import MissingModules
from .session import Session

# Watching slows the tests. Without a call seen, the examiner tries them on an empty program.
_MOST_EVENTS_WATCHED = 100_000


def run(job: dict[str, Any], secret: str) -> None:
    session = Session(job, secret)
    missing = MissingModules().names if job["one_module"] else []
    try:
        if job["runner"] == "pytest":
            from . import under_pytest

            under_pytest.run(session)
        elif job["runner"] == "unittest":
            _run_unittest(session)
        else:
            _run_script(session)
    except BaseException as error:
        session.report(None, "error", error)
    if job["runner"] != "pytest":
        session.guard.check_for_tampering()
    with contextlib.suppress(Exception):  # The program may have closed or replaced it.
        sys.stdout.flush()
    if missing:
        session.send("missing", missing)
    session.send("done", session.guard.cheat)


def _run_unittest(session: Session) -> None:
    from . import under_unittest

    def plan(names: list[str]) -> None:
        session.send("plan", names)

    module = session.import_tests()
    under_unittest.run(module, session.job["avoided"], plan, session.start, session.report)


def _run_script(session: Session) -> None:
    job, guard = session.job, session.guard
    runs = [0] * job["steps"]
    was_called = False
    events = itertools.count()

    def on_step(number: int) -> bool:
        runs[number] += 1
        if runs[number] == 1 or job["partial"]:
            session.send("start", number)
        return number not in job["avoided"]

    def on_failure(number: int) -> None:
        session.send("failure", number, "", guard.describe(sys.exc_info()[1] or Exception()))

    def watch_for_a_call(frame: types.FrameType, event: str, _: object) -> None:
        nonlocal was_called
        was_called = event == "call" and guard.is_programs(frame)
        if was_called or next(events) > _MOST_EVENTS_WATCHED:
            sys.setprofile(None)

    session.hooks.update({script.ON_STEP: on_step, script.ON_FAILURE: on_failure})
    session.on_loaded = lambda: sys.setprofile(watch_for_a_call)
    session.import_tests()
    sys.setprofile(None)
    session.send("finished", runs, was_called)
