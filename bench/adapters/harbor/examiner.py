"""Chooses the container that a step's tests run in, and runs them there."""

import logging
from contextlib import closing
from functools import partial

from bench.adapters.harbor import artifacts, preparation, rewards, specs
from bench.adapters.harbor.settings import MAIN
from bench.adapters.harbor.task import Step, TaskFolder
from bench.adapters.harbor.tasks import Tasks
from bench.adapters.harbor.verifier import EMPTY_FOLDER, Verification, limits_met, verify
from bench.core.context import Context
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, refuse_unknown
from bench.core.once import Once
from bench.core.sandbox import Disconnected
from bench.sandbox.environments.protocols import WritableEnvironment, as_writable

log = logging.getLogger(__name__)

NO_TIME_LIMIT = 24 * 3600
"""For an agent whose task sets none."""

_WAYS = ("auto", "copy", "container")
_DECISIONS_KEPT = 100_000


class Examiner:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._allowed = context.shared(Tasks).allowed
        self._way = str(context.meta.extra_params["tests_run_in"])
        refuse_unknown("value of tests_run_in:", [self._way], _WAYS)
        self._needs_container: Once[bool] = Once(_DECISIONS_KEPT)

    def collect(
        self, container: WritableEnvironment, step: Step, *, is_last: bool
    ) -> artifacts.Collection:
        """Call `run_own_hooks` first."""
        most_bytes = artifacts.MOST_BYTES_FOR_VERIFIER if step.separate else artifacts.MOST_BYTES
        collection = artifacts.Collection(most_bytes)
        wanted = {(one.service, one.source): one for one in (artifacts.ALWAYS, *step.artifacts)}
        collection.add(container, [one for one in wanted.values() if one.service == MAIN])
        others = [one for one in wanted.values() if one.service != MAIN]
        hooks = [hook for hook in step.verifier.collect if hook.service != MAIN]
        if (others or hooks) and step.separate and is_last:  # So that it cannot work on them now.
            container.exec("kill -KILL -1")
        artifacts.run_hooks(container, hooks)
        collection.add(container, others)
        return collection

    def run_own_hooks(self, container: WritableEnvironment, step: Step) -> None:
        artifacts.run_hooks(container, [h for h in step.verifier.collect if h.service == MAIN])

    def test_apart(self, task: TaskFolder, step: Step, packed_artifacts: bytes) -> Verification:
        assert step.separate
        with closing(self._open(specs.of_verifier(step, self._allowed))) as container:
            preparation.start(container, step.separate)
            tests = container.for_tests(step.verifier.user, in_copy=False)
            artifacts.hand_over(container, tests, packed_artifacts)
            return self._verify(tests, task, step)

    def test(
        self, container: WritableEnvironment, task: TaskFolder, step: Step, *, is_last: bool
    ) -> Verification:
        """Unless `is_last`, the container can be worked in afterwards."""
        is_idle = container.is_idle()
        if self._way != "auto" or (is_last and is_idle):
            is_shared = self._way == "container"
        else:
            is_shared = self._needs_container.get(task.folder, partial(self._find_out, task))
        found = self._test(container, task, step, is_last=is_last, is_shared=is_shared)
        found.in_copy = not (is_idle or is_shared)
        if task.place.compose and not found.has_passed:
            found.failed_services = container.failed_services()
        return found

    def _test(
        self,
        container: WritableEnvironment,
        task: TaskFolder,
        step: Step,
        *,
        is_last: bool,
        is_shared: bool,
    ) -> Verification:
        user, met_before = step.verifier.user, limits_met(container)
        preparation.set_network(container, self._context, task, step.verifier.network_mode)
        if is_last and not is_shared:
            found = self._verify(as_writable(container.isolated(user)), task, step)
        else:
            with closing(container.for_tests(user, in_copy=not is_shared)) as tests:
                found = self._verify(tests, task, step)
                for path in ("/tests", rewards.FOLDER) if is_shared and not is_last else ():
                    tests.write(path, EMPTY_FOLDER)
        found.in_agents_container = is_shared
        found.limits_met = sorted({*met_before, *found.limits_met})
        return found

    def _verify(self, container: WritableEnvironment, task: TaskFolder, step: Step) -> Verification:
        seconds = self._context.meta.review_timeout or step.verifier.timeout_sec
        return verify(container, task, step, self._allowed.expanded(step.verifier.env), seconds)

    def _open(self, spec: EnvironmentSpec) -> WritableEnvironment:
        environments = self._context.resources.environments()
        return as_writable(environments.open(self._context.configured(spec), is_extra=True))

    def _find_out(self, task: TaskFolder) -> bool:
        """Whether the task's own solution passes only when it is tested in its own container."""
        passes = partial(self._solution_passes, task)
        return task.has_solution and not passes(is_shared=False) and passes(is_shared=True)

    def _solution_passes(self, task: TaskFolder, *, is_shared: bool) -> bool:
        variables = preparation.solution_variables(task, self._allowed)
        with closing(self._open(specs.of_agent(task, self._allowed))) as container:
            try:
                preparation.start(container, task.place)
                for step in task.steps:
                    preparation.begin_step(container, self._context, task, step)
                    preparation.bring_solution(container, task, step)
                    seconds = step.agent.timeout_sec or NO_TIME_LIMIT
                    container.exec(preparation.SOLVE, variables=variables, timeout=seconds)
                    self.run_own_hooks(container, step)
                    is_last = step is task.steps[-1]
                    test = partial(self._test, is_last=is_last, is_shared=is_shared)
                    if not (step.separate or test(container, task, step).has_passed):
                        return False
            except Disconnected:
                raise
            except AttemptError as error:
                log.info("The solution of %s got no verdict: %s", task.folder.name, error)
                return False
        return True
