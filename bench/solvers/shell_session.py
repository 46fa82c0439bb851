"""One bash that lasts from call to call, in any environment.

It is a background process, which each call reaches through its pipes in /proc. So it needs no
stream of its own, and leaves no file.
"""

import os
import re
import shlex

from bench.core.environment import Environment, ExecResult
from bench.core.errors import AttemptError

_OWN_SECONDS = 30
_INTERRUPT_SECONDS = 2

# It reads commands from descriptor 201, and writes each one's exit status and its jobs to 202.
_SHELL = r"""
set -m
shopt -s expand_aliases
trap 'echo "$? ended" >&202' EXIT
trap 'continue 1000' USR1
while { echo "$?" $(jobs -p) >&202; } 2>/dev/null; IFS= read -r -d '' __command <&201; do
    for __once in 1; do eval "$__command" </dev/null; done
done
"""
_START = r"""
exec 201<> <(:) 202<> <(:)
bash --norc -c {shell} bash &
read -r _ <&202 && printf '{mark}%s{mark}' $!
"""
_AWAIT = r"""
until read -r -t 0.2 status <&202; do
    kill -0 {pid} || {{ status="137 ended"; break; }}
done 2>/dev/null
printf '{mark}%s{mark}' "$status"
"""
_OPEN = r"""
{{ exec 201<>/proc/{pid}/fd/201 202<>/proc/{pid}/fd/202; }} 2>/dev/null || exit 0
"""
_SEND = r"""
IFS= read -r -d '' command
printf '%s\0' "$command" >&201
"""
# Each job has a process group of its own. Those of earlier calls are spared.
_INTERRUPT = r"""
kill -USR1 {pid}
for stat in /proc/[0-9]*/stat; do
    read -r -d '' line <$stat
    set -- ${{line##*) }}
    [[ $2 == {pid} && " {jobs} " != *" $3 "* ]] && kill -KILL -- -$3
done 2>/dev/null
"""


class ShellSession:
    def __init__(self, environment: Environment) -> None:
        self.pid: int | None = None
        self._environment = environment
        self._mark = f"<{os.urandom(8).hex()}>"
        self._jobs = ""

    def run(self, command: str, seconds: float) -> tuple[ExecResult, bool]:
        """Also returns whether the shell has ended, so that the next call gets a new one."""
        earlier = "" if self.pid else self._start()
        result, status = self._exec(_OPEN + _SEND + _AWAIT, seconds, command)
        output = earlier + result.output
        if result.killed_for:
            more, status = self._exec(_OPEN + _INTERRUPT + _AWAIT, _INTERRUPT_SECONDS)
            output += more.output
        code, _, rest = status.partition(" ")
        has_ended = not code.isdecimal() or rest == "ended"
        if has_ended:
            self.close()
        self._jobs = re.sub(r"[^\d ]", "", rest)
        exit_code = int(code) if code.isdecimal() else 137
        return ExecResult(exit_code, output, result.killed_for), has_ended

    def close(self) -> None:
        """What it left in the background goes on."""
        if self.pid:
            self._environment.exec(f"kill -KILL {self.pid} 2>/dev/null", timeout=_OWN_SECONDS)
            self.pid = None

    def _start(self) -> str:
        result, pid = self._exec(_START, _OWN_SECONDS)
        if not pid.isdecimal():
            raise AttemptError(f"No shell started in the sandbox. {result.output[-200:]}".strip())
        self.pid = int(pid)
        return result.output

    def _exec(self, template: str, seconds: float, stdin: str = "") -> tuple[ExecResult, str]:
        """Also returns what the script printed between its marks."""
        script = template.format(
            shell=shlex.quote(_SHELL), mark=self._mark, pid=self.pid, jobs=self._jobs
        )
        result = self._environment.exec(script, stdin=stdin, timeout=seconds)
        before, _, rest = result.output.partition(self._mark)
        marked, _, after = rest.partition(self._mark)
        return ExecResult(result.exit_code, before + after, result.killed_for), marked
