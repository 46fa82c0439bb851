"""Runs commands in a sandbox over one open stream, so that a command costs a fork and no more.

The other end is bash, because a task's image need not have Python.
"""

import contextlib
import os
import re
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bench.core.errors import AttemptError
from bench.core.sandbox import Disconnected
from bench.sandbox.providers.backend import Channel

MOST_OUTPUT_BYTES = 64 << 20

_ANSWER_SECONDS = 60
_CHECK_SECONDS = 0.2
_LONGEST_MARK = 64
_KILLED = 137

# Only `run` forks, so the rest works in a sandbox that has used up its processes. The loop never
# waits for a command: it has to see the stream close, which is what ends the sandbox.
_LOOP = r"""
trap : HUP INT QUIT TERM
set -m
_most=$1 _groups=()
_answer() { printf '%s%d;' "$_mark" "$1"; }
_sweep() {
    kill -KILL -1
    for ((_turn = 0; _turn < 100000; _turn++)); do kill -0 -1 || break; done
}
while read -r _verb _mark && IFS= read -r -d '' _text; do
    case $_verb in
    run)
        if ((_most)) && _tasks=(/proc/[0-9]*/task/*) && ((${#_tasks[@]} > _most - 3)); then
            _sweep
            echo '[Too many processes were left running, and all have been killed.]'
        fi
        for _n in "${!_groups[@]}"; do kill -0 -- ${_groups[_n]} || unset "_groups[_n]"; done
        { bash -c "$_text" </dev/null 2>&1; _answer $?; } &
        _job=$! _groups+=(-$!)
        disown ;;
    check) kill -0 $_job || _answer 137 ;;
    stop) kill -KILL -- -$_job; _answer 137 ;;
    sweep) ((_most)) && _sweep; _answer 0 ;;
    others) kill -0 -1; _answer $? ;;
    export) export "$_text"; _answer $? ;;
    hello) _answer 0 ;;
    exit) break ;;
    esac
done 2>/dev/null
((_most)) || for _group in "${_groups[@]}"; do kill -KILL -- $_group; done 2>/dev/null
"""


def shell_command(processes: int | None) -> list[str]:
    """What to start in the sandbox. `processes` is its cap, and None if it is the host itself."""
    return ["bash", "--norc", "-c", _LOOP, "bash", str(processes or 0)]


class Result(NamedTuple):
    status: int
    output: str
    """Standard output and error as a terminal shows them, background processes' included."""
    killed_for: str | None = None
    """`time` or `output`."""


class _Ended(AttemptError):
    pass


class Shell:
    def __init__(self, channel: Channel, reopen: Callable[[], Channel] | None = None) -> None:
        """`reopen` is for a shell that is not process 1, and that a command can therefore kill."""
        self._channel = channel
        self._reopen = reopen
        self._token = os.urandom(8).hex()
        self._requests = 0
        self._received = bytearray()
        self._ask("hello")
        self._received.clear()

    def run(self, command: str, seconds: float) -> Result:
        """Run `command` in a new bash. Raises AttemptError if the sandbox is gone."""
        try:
            status, killed_for = self._run(command, seconds)
        except _Ended:
            if not self._reopen:
                raise
            self._channel.close()
            self._channel = self._reopen()
            self._ask("hello")
            status, killed_for = _KILLED, None
        output = re.sub(rf"{self._token}:\d+:\d+;", "", self._received.decode(errors="replace"))
        self._received.clear()
        return Result(status, output, killed_for)

    def _run(self, command: str, seconds: float) -> tuple[int, str | None]:
        self._requests += 1
        self._send("run", command)
        deadline = time.monotonic() + seconds
        while (status := self._wait()) is None:
            if len(self._received) > MOST_OUTPUT_BYTES:
                return self._ask("stop"), "output"
            if time.monotonic() > deadline:
                return self._ask("stop"), "time"
            self._send("check")  # The command may have killed the process that reports its end.
        return status, None

    def export(self, variables: Mapping[str, str]) -> None:
        """Set variables for all later commands, without their values being in any of them."""
        for name, value in variables.items():
            self._ask("export", f"{name}={value}")

    def is_alone(self) -> bool:
        """Whether nothing runs in the sandbox but this shell and process 1."""
        return self._ask("others") != 0

    def kill_others(self) -> None:
        self._ask("sweep")
        self._received.clear()

    def close(self) -> None:
        """End the shell, and wait until it has. What it left in the background goes on."""
        with contextlib.suppress(AttemptError):
            self._ask("exit")  # Its answer is the end of the stream.
        self._channel.close()

    def _ask(self, verb: str, text: str = "") -> int:
        self._requests += 1
        self._send(verb, text)
        deadline = time.monotonic() + _ANSWER_SECONDS
        while (status := self._wait()) is None:
            del self._received[MOST_OUTPUT_BYTES:-_LONGEST_MARK]
            if time.monotonic() > deadline:
                raise AttemptError("The attempt's container stopped responding.")
        return status

    def _send(self, verb: str, text: str = "") -> None:
        request = f"{verb} {self._token}:{self._requests}:\n{text}\0"
        with contextlib.suppress(OSError):  # Reading will show that the sandbox has ended.
            self._channel.send(request.encode(errors="replace"))

    def _wait(self) -> int | None:
        """The status that answers the last request, if it comes soon."""
        mark = re.compile(rf"{self._token}:{self._requests}:(\d+);".encode())
        deadline = time.monotonic() + _CHECK_SECONDS
        while True:
            searched = max(len(self._received) - _LONGEST_MARK, 0)
            try:
                self._received += self._channel.read()
            except Disconnected:
                raise
            except EOFError:
                reason = self._channel.complaints().strip().rpartition("\n")[2]
                raise _Ended(
                    f"The attempt's container ended unexpectedly. {reason}".strip()
                ) from None
            if found := mark.search(self._received, searched):
                return int(found[1])
            if time.monotonic() > deadline or len(self._received) > MOST_OUTPUT_BYTES:
                return None
