"""The tools that `tools_config` names, which run in the attempt's environment."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated

from bench.core.config import ToolConfig
from bench.core.environment import Environment, ExecResult
from bench.core.errors import AttemptError, refuse_unknown
from bench.core.records import Json
from bench.core.solver import Attempt
from bench.solvers.file_editor import FileEditor
from bench.solvers.session import AgentSession, internals
from bench.solvers.shell_session import ShellSession
from bench.solvers.tools import Function, ToolError, schema_of

_NAMES = ("shell_executor", "python_executor", "shell_session", "file_editor")
_EDITORS_TOOLS = ("view_file", "write_file", "edit_file")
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
        self._shell: ShellSession | None = None
        most_bytes = internals(session).ledger.limits.max_tool_output
        self._editor = FileEditor(self._run_for_editor, most_bytes or 1 << 20)

    @classmethod
    def schemas(cls, config: Mapping[str, ToolConfig]) -> list[Json]:
        refuse_unknown("tool in tools_config:", config, _NAMES)
        return list(map(schema_of, _functions(config, cls, FileEditor)))

    def functions(self) -> list[Function]:
        return _functions(self._config, self, self._editor)

    def shell_executor(self, command: Annotated[str, "One or more lines of bash."]) -> str:
        """Run a bash command in a Linux sandbox, and get what it prints. Files and background
        processes last from call to call. The current directory and shell variables do not.
        Nothing can be typed into a running command."""
        return self._run(command, self._config["shell_executor"])

    def python_executor(self, code: Annotated[str, "A whole Python program."]) -> str:
        """Run a Python program in a Linux sandbox, and get what it prints, so print the values
        that you need. Files last from call to call. Variables and imports do not."""
        return self._run(f"python3 -u -c {shlex.quote(code)}", self._config["python_executor"])

    def shell_session(self, command: Annotated[str, "One or more lines of bash."]) -> str:
        """Run a command in a bash that stays open in a Linux sandbox, and get what it prints. Its
        current directory, variables, functions and jobs last from call to call. Start anything
        that takes long with `&`. Nothing can be typed into a running command."""
        environment = self._environment_for(command)
        if not self._shell:
            self._shell = ShellSession(environment)
            internals(self._session).cleanup.callback(_close, self._shell)
        seconds = self._seconds(self._config["shell_session"])
        result, has_ended = self._shell.run(command, seconds)
        notice = "\n[the shell has ended, and the next call gets a new one]" if has_ended else ""
        return _shown(result, seconds) + notice

    def _run(self, command: str, config: ToolConfig) -> str:
        environment, seconds = self._environment_for(command), self._seconds(config)
        result = environment.exec(command, variables=self._variables, timeout=seconds)
        return _shown(result, seconds)

    def _run_for_editor(self, command: str, stdin: bytes) -> ExecResult:
        if self._shell and self._shell.pid:
            command = f"cd -P /proc/{self._shell.pid}/cwd 2>/dev/null\n{command}"
        environment = self._environment_for(command)
        seconds = self._seconds(self._config["file_editor"])
        return environment.exec(command, stdin=stdin, timeout=seconds)

    def _environment_for(self, command: str) -> Environment:
        if "\0" in command:
            raise ToolError("A command cannot hold a NUL character.")
        if len(command.encode(errors="replace")) > _LONGEST_COMMAND_BYTES:
            raise ToolError("That is too long for one call. Write it to a file in several parts.")
        with self._session.off_the_clock():  # The first call starts the sandbox.
            return self._attempt.environment

    def _seconds(self, config: ToolConfig) -> float:
        return max(min(config.timeout, self._session.seconds_left), 0)


def _functions(config: Mapping[str, ToolConfig], tools: object, editor: object) -> list[Function]:
    own = [getattr(tools, name) for name in _NAMES if name in config and name != "file_editor"]
    return own + [getattr(editor, name) for name in _EDITORS_TOOLS if "file_editor" in config]


def _close(shell: ShellSession) -> None:
    with suppress(AttemptError):  # Whoever needs the sandbox next will find that it is gone.
        shell.close()


def _shown(result: ExecResult, seconds: float) -> str:
    if result.killed_for == "time":
        ending = f"[killed: still running after {round(seconds, 1):g} seconds]"
    elif result.killed_for == "output":
        ending = "[killed: it printed too much]"
    elif result.exit_code:
        ending = f"[exit status {result.exit_code}]"
    else:
        return result.output or "[no output]"
    return f"{result.output.rstrip()}\n{ending}".lstrip("\n")
