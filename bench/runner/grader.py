"""`Grader`: the scorers and the sandbox, for replies that do not come from a run."""

import functools
import inspect
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from bench.core.config import DatasetArgs
from bench.core.errors import BenchError, InputError, refuse_unknown
from bench.core.records import Json, Outcome
from bench.core.sandbox import Job, Verdict
from bench.runner.aliases import with_options_unaliased
from bench.runner.config import TaskConfig
from bench.runner.grading.items import FaultyItem, check_names, digest, read_item
from bench.runner.grading.local import LocalGrading
from bench.runner.grading.remote import RemoteGrading
from bench.runner.leases import Lease
from bench.runner.resources import RunResources
from bench.sandbox import forks
from bench.sandbox.pool import threads_for
from bench.sandbox.providers.local import usable_cores

Reply = str | Mapping[str, Any] | Sequence[Mapping[str, Any]]
Errors = Literal["raise", "return"]

_FAULTS_NAMED = 5

_opening = threading.RLock()  # A finalizer or a signal handler may call `close`.


class FaultyBatch(InputError):
    verdicts: list[Verdict]
    """One for each item, in order. That of a faulty item is an `error`."""


@dataclass
class _Parts:
    """What a Grader has in one process, and cannot take to another."""

    grading: LocalGrading | RemoteGrading
    close: Callable[[], None]
    concurrency: int
    pid: int = field(default_factory=os.getpid)

    @functools.cached_property
    def threads(self) -> ThreadPoolExecutor:
        """For the async calls, of which asyncio's own threads would run too few at once."""
        return ThreadPoolExecutor(self.concurrency)


class Grader:
    """Grades replies: programs in a warm pool of sandboxes, and answers against a reference.

    Threads may share one. A copy that is forked, pickled or copied starts other sandboxes when it
    first grades, and shares them with the copies in its process that have the same settings.

    `timeout` is in seconds of CPU, for a program's tests or for each of its cases. With `url`, a
    `bench serve` does the grading. The other arguments are those of `bench run`, where
    `thinking_tags` is a key of `--generation-config`. Raises BenchError if there is no sandbox.
    """

    _is_lazy = False
    """Whether it starts nothing until it must, and then shares sandboxes as a copy does."""

    def __init__(
        self,
        *,
        timeout: float = Job.cpu_seconds,
        sandbox_type: str | None = None,
        sandbox_workers: int | None = None,
        sandbox_config: Mapping[str, Any] | None = None,
        thinking_tags: Sequence[str] | None = None,
        dataset_args: Mapping[str, Mapping[str, Any]] | None = None,
        dataset_dir: str | Path | None = None,
        url: str | None = None,
        token: str | None = None,
    ) -> None:
        settings: Json = {
            "sandbox_type": sandbox_type,
            "sandbox_workers": sandbox_workers,
            "dataset_args": dataset_args,
            "dataset_dir": dataset_dir,
        }
        given = {**settings, "sandbox_config": sandbox_config, "thinking_tags": thinking_tags}
        if url is not None and (idle := [name for name, value in given.items() if value]):
            raise InputError(f"With url, {idle[0]} is the service's. Give it to `bench serve`.")
        if token and url is None:
            raise InputError("A token is for a `bench serve`. Add its url.")
        settings["generation_config"] = {"thinking_tags": thinking_tags or ()}
        config = TaskConfig.parse({name: v for name, v in settings.items() if v is not None})
        args = DatasetArgs.parse({"review_timeout": timeout, "sandbox_config": sandbox_config})
        # A later copy must not see changes to the caller's dicts.
        self._config, self._args = deepcopy((with_options_unaliased(config), args))
        self._timeout = args.review_timeout or Job.cpu_seconds
        self._url, self._token = url, token
        self._closed = False
        self._parts: _Parts | None = None
        if not self._is_lazy:
            self._ready(is_copy=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_parts": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        import asyncio

        await asyncio.to_thread(self.close)

    def close(self) -> None:
        """End its sandboxes. Those of another process, or that a copy is using, stay."""
        with _opening:
            self._closed = True
            parts, self._parts = self._parts, None
        if parts and parts.pid == os.getpid():
            parts.close()

    def grade(
        self,
        program: Reply,
        *,
        tests: str | Sequence[str] = "",
        entry_point: str = "",
        one_process: bool = False,
        cases: Sequence[Any] | Mapping[str, Any] = (),
        checker: str = "",
        files: Mapping[str, str] | None = None,
        language: str = "python",
        tolerance: float | None = None,
        partial: bool = False,
        split: bool = False,
        reference: Any = None,
        kind: str = "",
        choices: Sequence[str] = (),
        benchmark: str = "",
        problem_id: str | int = "",
        subset: str = "",
        truncated: bool = False,
    ) -> Verdict:
        """Grade code or a reply: by `tests`, on `cases`, by a `reference`, or as a `benchmark`'s.

        Cases are (stdin, stdout) or, with `entry_point`, (arguments, result). Whatever the reply
        holds, it gets a verdict. Faulty tests or arguments raise BenchError.
        """
        arguments = {name: value for name, value in locals().items() if name != "self"}
        return self._ready().grading.grade(read_item(arguments), self._timeout)

    def grade_many(
        self, requests: Iterable[Mapping[str, Any]], *, errors: Errors = "raise"
    ) -> list[Verdict]:
        """Call `grade` with each mapping's arguments, on all the sandboxes at once, in order.

        A faulty item's verdict is an `error`. Unless `errors` is "return", a BenchError then names
        it, and has all the `verdicts`. Sandboxes that cannot be started raise either way.
        """
        refuse_unknown("value of errors", [str(errors)], ("raise", "return"))
        parts = self._ready()
        items = list(requests)
        read = list(map(_read_or_error, items))
        # Identical items have one key, and are graded once.
        keys = [digest(one, self._timeout) if isinstance(one, dict) else object() for one in read]
        unique = dict(zip(keys, zip(items, read, strict=True), strict=True))
        found = dict(zip(unique, self._each(parts, [*unique.values()]), strict=True))
        verdicts, seen = [], set()
        for key in keys:  # A caller may change one verdict's details.
            verdicts.append(deepcopy(found[key]) if key in seen else found[key])
            seen.add(key)
        if errors == "raise" and any(verdict.outcome is Outcome.ERROR for verdict in verdicts):
            raise _faulty_batch(verdicts)
        return verdicts

    async def agrade(self, program: Reply, **arguments: Any) -> Verdict:
        """`grade`, without blocking the event loop."""
        verdict: Verdict = await self._in_a_thread(lambda: self.grade(program, **arguments))
        return verdict

    async def agrade_many(
        self, requests: Iterable[Mapping[str, Any]], *, errors: Errors = "raise"
    ) -> list[Verdict]:
        """`grade_many`, without blocking the event loop."""
        items = list(requests)
        return list(await self._in_a_thread(lambda: self.grade_many(items, errors=errors)))

    async def _in_a_thread(self, work: Callable[[], Any]) -> Any:
        import asyncio

        parts = self._usable_parts or await asyncio.to_thread(self._ready)
        return await asyncio.get_running_loop().run_in_executor(parts.threads, work)

    def _each(self, parts: _Parts, items: list[tuple[Any, Json | Verdict]]) -> list[Verdict]:
        """Each as given and as read. Locally the first goes to `grade`, as a subclass expects."""
        if isinstance(parts.grading, LocalGrading):
            grade = functools.partial(self._grade_item, inspect.signature(self.grade))
            with ThreadPoolExecutor(parts.concurrency) as threads:
                return list(threads.map(grade, (given for given, _ in items)))
        sound = [read for _, read in items if isinstance(read, dict)]
        graded = iter(parts.grading.grade_many(sound, self._timeout))
        return [next(graded) if isinstance(read, dict) else read for _, read in items]

    def _grade_item(self, signature: inspect.Signature, item: Mapping[str, Any]) -> Verdict:
        try:
            check_names(item, signature)
            return self.grade(**item)
        except FaultyItem as fault:
            return fault.verdict

    @property
    def _usable_parts(self) -> _Parts | None:
        parts = self._parts
        return parts if parts and parts.pid == os.getpid() else None

    def _ready(self, is_copy: bool = True) -> _Parts:
        """Its parts in this process, which are made on first use."""
        if parts := self._usable_parts:
            return parts
        with forks.postponed(), _opening:
            if self._closed:
                raise BenchError("This Grader is closed. Make a new one.")
            self._parts = parts = self._usable_parts or self._open(is_copy)
        try:
            if not self._is_lazy:
                parts.concurrency = parts.grading.start(self._timeout)
        except BaseException:  # The next call tries again.
            with _opening:
                if self._parts is parts:
                    self._parts = None
            parts.close()
            raise
        return parts

    def _open(self, is_copy: bool) -> _Parts:
        config, sandbox_config = self._config, self._args.sandbox_config
        threads = threads_for(config.sandbox_workers or usable_cores())
        if self._url is not None:
            remote = RemoteGrading(self._url, self._token, waits=is_copy)
            return _Parts(remote, remote.close, threads)
        settings = (config.sandbox_type, config.sandbox_workers, repr(sandbox_config))
        lease = Lease(functools.partial(RunResources, config), settings if is_copy else None)
        grading = LocalGrading(config, sandbox_config, lease.resources)
        return _Parts(grading, lease.release, threads)


def _read_or_error(item: object) -> Json | Verdict:
    try:
        return read_item(item)
    except FaultyItem as fault:
        return fault.verdict


def _faulty_batch(verdicts: list[Verdict]) -> FaultyBatch:
    error = FaultyBatch(
        f"{describe_faults(verdicts)} "
        'All verdicts are in this error\'s `verdicts`; errors="return" returns them instead.'
    )
    error.verdicts = verdicts
    return error


def describe_faults(verdicts: list[Verdict]) -> str:
    faults = [
        f"Item {index}: {verdict.explanation}."
        for index, verdict in enumerate(verdicts)
        if verdict.outcome is Outcome.ERROR
    ]
    named = " ".join(faults[:_FAULTS_NAMED])
    return f"{len(faults)} of {len(verdicts)} items cannot be graded. {named}"


def _renew_lock() -> None:
    global _opening
    _opening = threading.RLock()


forks.in_each_child(_renew_lock)
