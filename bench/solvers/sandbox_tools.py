"""The tools that `tools_config` names, which run in the attempt's environment."""

import shlex
from collections.abc import Mapping
from typing import Annotated

from bench.core.config import ToolConfig
from bench.core.errors import refuse_unknown
from bench.core.records import Json
from bench.core.solver import Attempt
from bench.solvers.session import AgentSession
from bench.solvers.tools import Function, ToolError, schema_of

_NAMES = ("shell_executor", "python_executor")
_LONGEST_COMMAND_BYTES = 130_000  # Linux takes 128 KiB in one argument.


class SandboxTools:
    def __init__(
        self,
        attempt: Attempt,
        config: Mapping[str, ToolConfig],
        session: AgentSession,
        variables: Mapping[str, str] | None = None,
    ) -> None:
        self._attempt = attempt
        self._variables = variables
        self._config = config
        self._session = session

    @classmethod
    def schemas(cls, config: Mapping[str, ToolConfig]) -> list[Json]:
        refuse_unknown("tool in tools_config:", config, _NAMES)
        return [schema_of(getattr(cls, name)) for name in _NAMES if name in config]

    def functions(self) -> list[Function]:
        return [getattr(self, name) for name in _NAMES if name in self._config]

    def shell_executor(self, command: Annotated[str, "One or more lines of bash."]) -> str:
        """Run a bash command in a Linux sandbox, and get what it prints. Files and background
        processes last from call to call. The current directory and shell variables do not.
        Nothing can be typed into a running command."""
        return self._run(command, self._config["shell_executor"])

    def python_executor(self, code: Annotated[str, "A whole Python program."]) -> str:
        """Run a Python program in a Linux sandbox, and get what it prints, so print the values
        that you need. Files last from call to call. Variables and imports do not."""
        return self._run(f"python3 -u -c {shlex.quote(code)}", self._config["python_executor"])

    def _run(self, command: str, config: ToolConfig) -> str:
        if "\0" in command:
            raise ToolError("A command cannot hold a NUL character.")
        if len(command.encode(errors="replace")) > _LONGEST_COMMAND_BYTES:
            raise ToolError("That is too long for one call. Write it to a file in several parts.")
        with self._session.off_the_clock():  # The first call starts the sandbox.
            environment = self._attempt.environment
        seconds = max(min(config.timeout, self._session.seconds_left), 0)
        result = environment.exec(command, variables=self._variables, timeout=seconds)
        if result.killed_for == "time":
            ending = f"[killed: still running after {round(seconds, 1):g} seconds]"
        elif result.killed_for == "output":
            ending = "[killed: it printed too much]"
        elif result.exit_code:
            ending = f"[exit status {result.exit_code}]"
        else:
            return result.output or "[no output]"
        return f"{result.output.rstrip()}\n{ending}".lstrip("\n")
