"""Runs one step's tests in the container that is given, and reads what they leave."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bench.adapters.harbor import files, findings, rewards
from bench.adapters.harbor.preparation import ending_of
from bench.adapters.harbor.task import Step, TaskFolder
from bench.core.environment import Environment, UnreadableFile
from bench.core.environment_scorer import BrokenTests
from bench.core.records import Json
from bench.sandbox.environments.protocols import WritableEnvironment
from bench.sandbox.guest.files import FILE, FOLDER, Entry
from bench.solvers.tools import clipped

EMPTY_FOLDER = [Entry("", FOLDER, 0o777)]

_KEPT_OUTPUT_BYTES = 16 << 10
_MOST_LOG_BYTES = 16 << 20
_OUTPUT = f"{rewards.FOLDER}/test-stdout.txt"
# An image that brings its own need not have made it executable. Some tests empty that folder.
_RUN = f"""
exec 3>>{_OUTPUT} 4<{_OUTPUT}
if [ -x /tests/test.sh ]; then /tests/test.sh; else bash /tests/test.sh; fi >&3 2>&3 3>&- 4<&-
[ -e {_OUTPUT} ] || tail -c {_MOST_LOG_BYTES} <&4
"""
_READ_ENDS = f"head -c 1000000 {_OUTPUT}; echo; echo '[...]'; tail -c 1000000 {_OUTPUT}"
_READ_CGROUP = """
for file in /sys/fs/cgroup/{memory.events,memory/memory.oom_control,pids.events,pids/pids.events}
do while read -r line; do echo "${file##*/} $line"; done <$file; done 2>/dev/null
"""
_LIMITS = {"memory": r"(?m)^memory\S+ oom_kill [1-9]", "processes": r"(?m)^pids\S+ max [1-9]"}


@dataclass
class Verification:
    rewards: dict[str, float]
    output: str
    timed_out: bool = False
    tests: list[Json] = field(default_factory=list)
    limits_met: list[str] = field(default_factory=list)
    """Keys of `sandbox_config`."""
    in_agents_container: bool = False
    in_copy: bool = False
    """Whether they were kept from processes that the agent left running."""
    failed_services: list[str] = field(default_factory=list)
    logs: dict[str, bytes] = field(default_factory=dict)
    """By their paths in the container."""

    @property
    def has_passed(self) -> bool:
        return self.rewards["reward"] >= 1


def verify(
    container: WritableEnvironment,
    task: TaskFolder,
    step: Step,
    variables: Mapping[str, str],
    seconds: float,
) -> Verification:
    """Raises BrokenTests if the tests end and leave no reward."""
    if not (step.separate and step.separate.has_tests):
        container.write("/tests", files.laid_over(step.tests, task.folder))
    container.write(rewards.FOLDER, EMPTY_FOLDER)
    result = container.exec(_RUN, variables=variables, timeout=seconds)
    tree = container.read_tree(rewards.FOLDER, _MOST_LOG_BYTES)
    logs = {rewards.FOLDER + one.path: one.content for one in tree.entries if one.kind == FILE}
    if any(path.endswith(_OUTPUT) for path in tree.too_large):
        output = container.exec(_READ_ENDS).output
    else:
        output = result.output + logs.pop(_OUTPUT, b"").decode(errors="replace")
    # The tests run the agent's work. An `error` for their time would let it dodge a score.
    found = Verification({"reward": 0.0}, clipped(output, _KEPT_OUTPUT_BYTES), logs=logs)
    found.timed_out = result.killed_for == "time"
    if not result.killed_for:
        is_whole = not tree.too_large and all(e.kind in (FILE, FOLDER) for e in tree.entries)
        texts = (_read(container, logs, f"reward.{kind}", is_whole) for kind in ("txt", "json"))
        try:
            found.rewards = rewards.parse_rewards(*texts)
        except ValueError as error:
            met = "".join(f" They met sandbox_config.{key}." for key in limits_met(container))
            whose = f"{step.part}tests/test.sh of {task.folder.name}"
            raise BrokenTests(f"{whose} {error}.{met}{ending_of(output)}") from None
    found.tests = findings.tests_in(output, logs)
    found.limits_met = [] if found.has_passed else limits_met(container)
    if found.output != output:
        logs[_OUTPUT] = output.encode(errors="replace")
    return found


def limits_met(container: Environment) -> list[str]:
    """Since the container started."""
    counts = container.exec(_READ_CGROUP, timeout=10).output
    return [key for key, pattern in _LIMITS.items() if re.search(pattern, counts)]


def _read(container: Environment, logs: dict[str, bytes], name: str, is_whole: bool) -> str | None:
    path = f"{rewards.FOLDER}/{name}"
    try:
        content = logs.get(path) if is_whole else container.download(path)
    except (FileNotFoundError, UnreadableFile):
        return None
    return None if content is None else content.decode(errors="replace")
