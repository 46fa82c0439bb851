"""Runs an agent's program in the attempt's container, with the relay as its only way out."""

import logging
import shlex
import threading
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import replace
from functools import cached_property

from bench.core.environment import Environment, ExecResult, NotInEnvironment, UnreadableFile
from bench.core.errors import AttemptError, InputError
from bench.core.model import Model
from bench.core.outcomes import AGENT_FAILED, AGENT_TROUBLE
from bench.core.records import ChatMessage
from bench.models._relayed.apis import CHAT
from bench.models._relayed.passage import SHORTEST_KEY
from bench.models._remote.model import RemoteModel
from bench.sandbox.environments import portable_python
from bench.sandbox.environments.protocols import WritableEnvironment, as_writable
from bench.sandbox.environments.tunnel import Tunnel
from bench.sandbox.environments.uploads import read_source
from bench.sandbox.folders import build_files
from bench.sandbox.guest.files import FOLDER, Entry
from bench.solvers.agent_program import AgentProgram
from bench.solvers.host_agents import endpoint_at
from bench.solvers.ledger import Ledger
from bench.solvers.relay.calls import Relay
from bench.solvers.relay.server import Server
from bench.solvers.tools import clipped

log = logging.getLogger(__name__)

_FILES = "/agent"
_LOGS = "/logs/agent"
_STDOUT = f"{_LOGS}/stdout.txt"
_EMPTY_FOLDER = [Entry("", FOLDER, 0o777)]
_KEPT_OUTPUT_BYTES = 16 << 10
_LONGEST_ANSWER_BYTES = 1 << 20
# Larger ones would fill the room for the attempt's own work, in every attempt.
_MOST_KEPT_FILES_BYTES = 4 << 20
_CHECK_SECONDS = 0.1
_EXIT_SECONDS = 3  # An agent that exits when its call is refused keeps the servers that it started.
_FOR_EVER_SECONDS = 1e9


class ProgramRunner:
    """One for each benchmark of a run."""

    def __init__(self, program: AgentProgram) -> None:
        self._program = program
        self._has_warned = False

    @cached_property
    def _files(self) -> list[Entry]:
        return read_source(self._program.files, build_files) if self._program.files else []

    def run(
        self,
        ledger: Ledger,
        environment: Environment,
        prompt: list[ChatMessage],
        variables: Mapping[str, str],
        *,
        in_text: bool,
        prints_answer: bool,
    ) -> str | None:
        """Returns the stop reason. What the agent sends replaces `prompt` in the transcript."""
        container = as_writable(environment)
        del ledger.messages[len(ledger.messages) - len(prompt) :]
        relay = Relay(ledger, len(ledger.messages), in_text=in_text)
        with ledger.off_the_clock():
            self._refuse_to_carry_key(ledger.model.backend)
            container.write(_LOGS, _EMPTY_FOLDER)
            if self._files:
                container.write(_FILES, self._files)
            tunnel = Tunnel(container.open_tunnel(), Server(relay).serve)
        with closing(tunnel), closing(relay):
            given = {**self._variables(relay, tunnel.port), **variables}
            result = self._run_within_limits(container, relay, tunnel, given)
        stdout = _stdout(container)
        printed = "\n".join(filter(None, [stdout.rstrip(), result.output.rstrip()]))
        ledger.details["agent_output"] = clipped(printed, _KEPT_OUTPUT_BYTES)
        if sum(len(entry.content) for entry in self._files) > _MOST_KEPT_FILES_BYTES:
            container.write(_FILES, _EMPTY_FOLDER)
        stop_reason = _ending(relay, tunnel, result, printed)
        is_new = stdout.rstrip() not in ("", ledger.last.completion.rstrip())
        if prints_answer and is_new and not stop_reason:
            ledger.answer(clipped(stdout, _LONGEST_ANSWER_BYTES).rstrip())
        if not stop_reason and (trouble := relay.trouble()):
            self._note(ledger, trouble)
        return stop_reason

    def _note(self, ledger: Ledger, trouble: str) -> None:
        metadata = {**ledger.last.metadata, AGENT_TROUBLE: trouble}
        ledger.last = replace(ledger.last, metadata=metadata)
        if not self._has_warned:
            self._has_warned = True
            advice = "It exited with 0, so its work is graded. `bench show` has its output."
            log.warning("%s: %s %s", ledger.sample.id, trouble, advice)

    def _refuse_to_carry_key(self, model: Model) -> None:
        if not (isinstance(model, RemoteModel) and len(model.key) >= SHORTEST_KEY):
            return
        texts = {f"{self._program.files}{entry.path}": entry.content for entry in self._files}
        texts["--agent-command"] = self._program.command.encode(errors="replace")
        for place, text in texts.items():
            if model.key.encode() in text:
                raise InputError(
                    f"{place} holds the API key, which the model could then read. "
                    "Remove it: the relay adds the key to each call."
                )

    def _variables(self, relay: Relay, port: int) -> dict[str, str]:
        endpoint = endpoint_at(f"http://127.0.0.1:{port}", relay.model_name)
        python = {"BENCH_PYTHON": portable_python.PYTHON} if self._program.packages else {}
        return {
            "BENCH_MODEL": endpoint.model,
            "BENCH_ROUTE": relay.endpoint.route({"messages": []}) if relay.endpoint else CHAT.route,
            "OPENAI_BASE_URL": endpoint.openai_base_url,
            "ANTHROPIC_BASE_URL": endpoint.anthropic_base_url,
            "OPENAI_API_KEY": endpoint.api_key,
            "ANTHROPIC_API_KEY": endpoint.api_key,
            **python,
        }

    def _run_within_limits(
        self,
        container: WritableEnvironment,
        relay: Relay,
        tunnel: Tunnel,
        variables: dict[str, str],
    ) -> ExecResult:
        command = f"exec bash -c -- {shlex.quote(self._program.command)} >>{_STDOUT}"
        result: Future[ExecResult] = Future()

        def run() -> None:
            try:
                result.set_result(
                    container.exec(command, variables=variables, timeout=_FOR_EVER_SECONDS)
                )
            except BaseException as error:
                result.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        while not wait([result], _CHECK_SECONDS).done:
            with relay.ledger.lock:
                if relay.ledger.seconds_left <= 0 and not relay.waiting:
                    relay.limit = relay.limit or "timeout"
            if relay.limit or relay.ledger.failure or tunnel.loss:
                break
        has_time_left = relay.limit not in (None, "timeout")
        wait([result], _EXIT_SECONDS if has_time_left else 0)
        while not result.done():
            container.interrupt()
            wait([result], _CHECK_SECONDS)
        return result.result()


def _stdout(container: WritableEnvironment) -> str:
    try:
        return container.download(_STDOUT).decode(errors="replace")
    except (NotInEnvironment, UnreadableFile):
        return ""


def _ending(relay: Relay, tunnel: Tunnel, result: ExecResult, printed: str) -> str | None:
    if tunnel.loss:
        raise tunnel.loss
    if (stop_reason := relay.ending(has_failed=bool(result.exit_code))) or not result.exit_code:
        return stop_reason
    relay.ledger.details["agent_exit_status"] = result.exit_code
    if relay.has_answered:
        return AGENT_FAILED
    ending = f" Its output ends: {printed[-400:]}" if printed else ""
    raise AttemptError(
        f"The agent ended with exit status {result.exit_code} before it called the model.{ending}"
    )
