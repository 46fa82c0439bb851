"""An agent that works in the task's repository. What it changes there is its reply."""

import re
from dataclasses import replace
from functools import partial

from bench.benchmarks._repositories.checkout import Checkout, StepFailed, ending_of
from bench.core.config import ToolConfig
from bench.core.context import Context
from bench.core.environment import NotInEnvironment, UnreadableFile
from bench.core.environment_scorer import DIFF
from bench.core.errors import AttemptError
from bench.core.records import ChatMessage, Sample, TaskState
from bench.core.solver import Attempt
from bench.solvers.agent import ToolAgent
from bench.solvers.ledger import Limits
from bench.solvers.session import play

SYSTEM_PROMPT = """\
You are working on a software repository in a Linux container, through your tools. There is no \
network, and nobody can answer questions. When you are done, reply without calling a tool."""
PROMPT = """\
Resolve this issue in the repository at {workdir}, by changing its source code. Your changes will \
be checked with tests that you cannot see, and any that you make to tests are set aside.

<issue>
{question}
</issue>"""

NO_DIFF = "no_diff"
"""The key of a reply's metadata for why the agent's changes could not be read."""

_TOOLS = {"shell_executor": ToolConfig(timeout=180), "file_editor": ToolConfig()}
_SET_UP_SECONDS = 1800
_NEXT_FILE = re.compile(rb"^(?=diff --git )", re.MULTILINE)


class RepoAgent(ToolAgent):
    prints_answer = False

    def __init__(self, context: Context) -> None:
        super().__init__(context, _TOOLS)
        self.uses_environment = True

    def default_limits(self, sample: Sample) -> Limits:
        return replace(super().default_limits(sample), max_steps=250, timeout=3600)

    def program_variables(self, sample: Sample, prompt: list[ChatMessage]) -> dict[str, str]:
        return super().program_variables(sample, self.without_own_system_prompt(prompt))

    def solve(self, attempt: Attempt) -> TaskState:
        checkout = self._prepared(attempt)
        session = self.session(attempt.model, attempt.sample)
        state = play(session, partial(self.work, session, attempt))
        try:
            diff = _diff(checkout)
        except (StepFailed, NotInEnvironment, UnreadableFile) as error:
            diff, state.metadata[NO_DIFF] = "", str(error)
        state.output = replace(
            state.output, completion=diff, message=ChatMessage("assistant", diff)
        )
        if diff:
            state.artifacts[DIFF] = diff.encode()
        return state

    def _prepared(self, attempt: Attempt) -> Checkout:
        has_network = self.context.spec_for(attempt.sample).network_enabled
        checkout = Checkout(attempt.environment, attempt.sample, has_network=has_network)
        checkout.step("keep_only_the_past", "remove the repository's later history")
        checkout.step("take_baseline", "record the repository's files")
        task = checkout.task
        lines = task.activation if task.trusts_image else task.setup  # Such an image is set up.
        result = checkout.set_up(lines, "save_for_agent", _SET_UP_SECONDS, reinstalls=False)
        if result.exit_code and not task.trusts_image:
            raise AttemptError(f"The install command failed: {ending_of(result.output)}")
        checkout.step("ready_for_agent", "record the repository's files")
        if has_network:
            checkout.container.set_network(is_open=False)
        return checkout


def _diff(checkout: Checkout) -> str:
    """A file that is not UTF-8 is written as a binary one, so that the diff is text."""

    def parts(call: str) -> list[bytes]:
        checkout.step(call, "read the agent's changes")
        return _NEXT_FILE.split(checkout.get("diff"))

    files = parts("agents_diff")
    if not all(map(_is_text, files)):
        pairs = zip(files, parts("same_diff_as_binary"), strict=False)
        files = [text if _is_text(text) else binary for text, binary in pairs]
    return b"".join(files).decode(errors="replace")


def _is_text(data: bytes) -> bool:
    return b"\0" not in data and data.decode(errors="replace").encode() == data
