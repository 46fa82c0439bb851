"""Runs commands in a sandbox over one open stream, so that a command costs a fork and no more.

The other end is bash, because a task's image need not have Python.
"""

import contextlib
import os
import re
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from bench.core.errors import AttemptError
from bench.core.sandbox import Disconnected
from bench.sandbox.environments.commands import Command, Finished, KilledFor
from bench.sandbox.providers.backend import Channel

MOST_OUTPUT_BYTES = 64 << 20

_ANSWER_SECONDS = 60
_CHECK_SECONDS = 0.2
_SETTLING_SECONDS = 0.25
_LONGEST_ANSWER = 8192
_UNREAD_SECONDS = 0.005
_MOST_UNREAD_BYTES = 1 << 20
_MOST_SKIPPED_PIDS = 4096  # Each costs a fork. Among more, a clash is unlikely anyway.
_KILLED = 137
_Ending = tuple[int, KilledFor | None]

# Only `run` and `mounted` fork, so the rest works in a sandbox that has used up its processes. The
# loop never waits for a command: it has to see the stream close, which is what ends the sandbox.
# A command can write to this stream through /proc, so no request is evaluated in the loop itself,
# where it could go on running unseen. `_kill` waits, since a killed process still finishes the
# write that it is in, which would show in the next command's output.
_LOOP = r"""
trap : HUP INT QUIT TERM
set -m
_most=$1 _groups=() _input=()
_answer() { printf '\036%s%s\037' "$_mark" "$1"; }
_prune() { for _n in "${!_groups[@]}"; do kill -0 -- ${_groups[_n]} || unset "_groups[_n]"; done; }
_kill() {
    kill -KILL -- "$1"
    for ((_turn = 0; _turn < 100000; _turn++)); do kill -0 -- "$1" || break; done
}
_sweep() {
    ((_most)) || { kill -KILL -- "${_groups[@]}"; _groups=(); return; }
    _kill -1
}
_busy() {
    ((_most)) || { _prune; ((${#_groups[@]})); return; }
    for _p in /proc/[0-9]*; do [[ " 1 $_text " == *" ${_p#/proc/} "* ]] || return 0; done
    return 1
}
_mounted() {
    _now=$(shopt -s dotglob; echo /dev/* /dev/shm/* /dev/mqueue/*
        for _p in /etc/host{s,name} /etc/resolv.conf /proc/sysvipc/*; do
            IFS= read -r -d '' _part <$_p; echo "$_part"
        done)
    [[ $_text ]] && unset _at_first
    [[ $_now == "${_at_first=$_now}" ]]
}
_cgroup() {
    while read -r _part; do [[ $_part == 0::* ]] && _own=${_part#0::}; done </proc/self/cgroup
    _now=
    for _p in $_text; do
        _part=
        read -r _part <"/sys/fs/cgroup$_own/$_p" || read -r _part <"/sys/fs/cgroup/$_p"
        _now+="$_part;"
    done
}
_feed() { for _n in "${!_input[@]}"; do LC_ALL=C printf %b "${_input[_n]}"; done; }
_run() { (eval "$_text") 2>&1; _answer $?; }
while read -r _verb _mark && IFS= read -r -d '' _text; do
    case $_verb in
    run)
        _room=$((_most - (${#_input[@]} ? 5 : 3)))
        if ((_most)) && _tasks=(/proc/[0-9]*/task/*) && ((${#_tasks[@]} > _room)); then
            _sweep
            echo '[Too many processes were left running, and all have been killed.]'
        fi
        _prune
        if ((${#_input[@]})); then { _feed | _run; } & else _run </dev/null & fi
        _job=$! _groups+=(-$!) _input=()
        disown ;;
    input) LC_ALL=C read -r -N "$_text" _part; _input+=("$_part") ;;
    check) kill -0 $_job || _answer 137 ;;
    stop) _kill -$_job; _answer 137 ;;
    sweep) _sweep; _answer 0 ;;
    others) kill -0 -1; _answer $? ;;
    busy) _busy; _answer $? ;;
    mounted) _mounted; _answer $? ;;
    cgroup) _cgroup; _answer "$_now" ;;
    newest) read -r _ _ _ _ _n </proc/loadavg; _answer "$_n" ;;
    hello) _answer "$$ $UID ${GROUPS[0]} $PWD" ;;
    exit) break ;;
    esac
done 2>/dev/null
((_most)) || _sweep 2>/dev/null
"""


def shell_command(processes: int | None) -> list[str]:
    """What to start in the sandbox. `processes` is its cap, and None if it is the host itself."""
    return ["bash", "--norc", "-c", _LOOP, "bash", str(processes or 0)]


class Identity(NamedTuple):
    pid: int
    uid: int
    gid: int
    folder: str


class _Ended(AttemptError):
    pass


class Unresponsive(AttemptError):
    pass


class Shell:
    """For one thread at a time. A method raises AttemptError if the sandbox is gone."""

    def __init__(
        self,
        channel: Channel,
        reopen: Callable[[], Channel] | None = None,
        start_seconds: float | None = None,
    ) -> None:
        """`reopen` is for a shell that is not process 1, and that a command can therefore kill."""
        self.neighbours: Iterable[Shell] = ()
        """Their output is read during a command here, or a server that prints would be held up."""
        self._start_seconds = start_seconds
        self._deadline = 0.0
        self._reopen = reopen
        self._token = os.urandom(8).hex()
        self._start = f"\x1e{self._token}:".encode()
        self._marks = re.compile(self._start + rb"(\d{1,12}):([^\x1e\x1f]*)\x1f")
        self._requests = 0
        self._output = bytearray()
        self._use(channel)
        self._output.clear()

    def _use(self, channel: Channel) -> None:
        channel.poll_every(_CHECK_SECONDS)
        self._channel = channel
        self._undecided = b""
        self._loss: AttemptError | None = None
        try:
            pid, uid, gid, folder = self._ask("hello", "", self._start_seconds).split(" ", 3)
        except _Ended as error:  # The engine prints there why it could not start the shell.
            reason = self._output[-300:].decode(errors="replace").strip()
            channel.close()
            raise AttemptError(f"{error} {reason}".strip()) from None
        self.identity = Identity(int(pid), int(uid), int(gid), folder)

    def run(self, command: Command, on_output: Callable[[bytes], object] | None = None) -> Finished:
        """Its output begins with what background processes have printed since the last."""
        try:
            status, killed_for = self._run(command, on_output or (lambda _: None))
        except _Ended:
            if not self._reopen:
                raise
            self._channel.close()
            self._use(self._reopen())
            status, killed_for = _KILLED, None
        finally:
            output, self._output = bytes(self._output), bytearray()
        return Finished(status, output, killed_for)

    def _run(self, command: Command, on_output: Callable[[bytes], object]) -> _Ending:
        self._requests += 1
        for part in command.input:
            self._send("input", str(len(part)), part)
        self._send("run", command.script)
        self._deadline, shown = time.monotonic() + command.seconds, 0
        checked = time.monotonic()
        ending: _Ending | None = None
        while ending is None:
            if (answer := self._read()) is not None:
                ending = (int(answer) if answer.isdecimal() else _KILLED), None
            elif len(self._output) > (command.most_output_bytes or MOST_OUTPUT_BYTES):
                ending = self._stop("output")
            elif time.monotonic() > self._deadline:
                ending = self._stop("time")
            elif time.monotonic() > checked + _CHECK_SECONDS:
                checked = time.monotonic()
                self._send("check")  # The command may have killed the process that reports its end.
                for other in self.neighbours:
                    if other is not self:
                        other._take_in()
            try:
                if len(self._output) > shown:
                    on_output(bytes(self._output[shown:]))
            except Exception:
                self._ask("stop")
                raise
            shown = len(self._output)
        return ending

    def _take_in(self) -> None:
        self._channel.poll_every(_UNREAD_SECONDS)
        deadline, size_before = time.monotonic() + _CHECK_SECONDS, -1
        with contextlib.suppress(AttemptError):  # Its next command meets that again.
            while len(self._output) > size_before and time.monotonic() < deadline:
                size_before = len(self._output)
                self._read()
        self._channel.poll_every(_CHECK_SECONDS)
        del self._output[:-_MOST_UNREAD_BYTES]

    def _stop(self, reason: KilledFor) -> _Ending:
        self._ask("stop")
        return _KILLED, reason

    def interrupt(self) -> None:
        """Any thread may call this. The command under way runs out of time."""
        self._deadline = 0.0

    def put_back(self, output: bytes) -> None:
        """Keep what background processes printed during bench's own command, for the next one."""
        self._output[:0] = output[:MOST_OUTPUT_BYTES]

    def ping(self) -> None:
        self._ask("hello")

    def read_cgroup(self, files: list[str]) -> dict[str, str]:
        """The first line of each of these files of the container's own cgroup."""
        return dict(zip(files, self._ask("cgroup", " ".join(files)).split(";"), strict=False))

    def skip_pids_of(self, other: "Shell") -> None:
        """So that a process id which was saved in the other's container names nothing here."""
        newest = other._ask("newest")
        last = min(int(newest), _MOST_SKIPPED_PIDS) if newest.isdecimal() else 0
        self.run(Command(f"until : & wait; (($! >= {last})); do :; done", _ANSWER_SECONDS))

    def is_alone(self) -> bool:
        """Whether nothing runs but this shell and process 1. No process can slip past this."""
        return self._soon("others")

    def is_idle(self, shells: list["Shell"]) -> bool:
        """Whether a look at the processes finds nothing but these shells and process 1."""
        return self._soon("busy", " ".join(str(shell.identity.pid) for shell in shells))

    def _soon(self, verb: str, text: str = "") -> bool:
        """The process that reported a command's end may itself be about to end."""
        deadline = time.monotonic() + _SETTLING_SECONDS
        while self._ask(verb, text) == "0":
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def mounts_are_unchanged(self) -> bool:
        """Whether /dev, /etc/hosts and the like are as they were at the first call."""
        return self._ask("mounted") == "0"

    def accept_mounts(self) -> None:
        """Make this count as that first call."""
        self._ask("mounted", "anew")

    def kill_others(self) -> None:
        self._ask("sweep")
        self._output.clear()

    def exit(self) -> None:
        """End the shell, and wait until it has. What it left in the background goes on."""
        with contextlib.suppress(AttemptError):
            self._ask("exit")  # Its answer is the end of the stream.
        self.close()

    def close(self) -> None:
        """Any thread may call this, also during a command."""
        self._reopen = None
        self._channel.close()

    def _ask(self, verb: str, text: str = "", seconds: float | None = None) -> str:
        self._requests += 1
        self._send(verb, text)
        deadline, kept = time.monotonic() + (seconds or _ANSWER_SECONDS), len(self._output)
        while (answer := self._read()) is None:
            del self._output[max(kept, MOST_OUTPUT_BYTES) :]
            if time.monotonic() > deadline:
                raise self._unresponsive()
        return answer

    def _send(self, verb: str, text: str = "", data: bytes = b"") -> None:
        request = f"{verb} {self._token}:{self._requests}:\n{text}\0".encode(errors="replace")
        try:
            self._channel.send(request + data, _ANSWER_SECONDS)
        except TimeoutError:
            raise self._unresponsive() from None
        except OSError:
            pass  # Reading will show that the sandbox has ended.

    def _unresponsive(self) -> AttemptError:
        self._loss = Unresponsive("The attempt's container stopped responding.")
        return self._loss

    def _read(self) -> str | None:
        """Take in what arrives soon, and return the answer to the last request if that is in it."""
        data, answer, start = self._undecided + self._receive(), None, 0
        for mark in self._marks.finditer(data):
            self._output += data[start : mark.start()]
            start = mark.end()
            if answer is None and int(mark[1]) == self._requests:
                answer = mark[2].decode(errors="replace")
        # A mark may be cut in two.
        end = data.rfind(b"\x1e", max(start, len(data) - _LONGEST_ANSWER))
        if end < 0 or not self._start.startswith(data[end : end + len(self._start)]):
            end = len(data)
        self._output += data[start:end]
        self._undecided = data[end:]
        return answer

    def _receive(self) -> bytes:
        if not self._loss:
            try:
                return self._channel.read()
            except Disconnected as loss:
                self._loss = loss
            except EOFError:
                reason = self._channel.last_complaint()
                self._loss = _Ended(f"The attempt's container ended unexpectedly. {reason}".strip())
        raise self._loss
