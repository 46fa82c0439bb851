"""One sandbox of a pool, and the order of the jobs and verdicts on its stream."""

import contextlib
import itertools
import secrets
import threading
import time

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Disconnected, Job
from bench.sandbox import forks
from bench.sandbox.guest import wire
from bench.sandbox.providers.backend import Backend, StartAgain
from bench.sandbox.providers.boot import boot

# A second job waits in the stream, so that a sandbox never idles while its verdict travels.
JOBS_PER_SANDBOX = 2
_QUICK_SECONDS = 0.02
_QUICKEST_SECONDS = 0.001
# Beyond these, jobs gather and go in one write: Docker's cost is for each write that it relays.
_JOBS_IN_HAND = 8
# They must fit the stream's buffer, since the thread that is to read next may have to send them.
_GATHERED_BYTES = 32 << 10


class NotStarted(Exception):
    """The sandbox ended before it came to this job."""


def message_for(job: Job, job_id: int) -> bytes:
    return wire.pack({"kind": job.kind, "budget": job.budget, **vars(job), "id": job_id})


def seconds_to_wait(job: Job) -> float:
    """Longer than the guest's own backstop, so only a sandbox that hangs takes this."""
    return 60 + 30 * job.budget


class Worker:
    """One sandbox. Its verdicts come back in the order in which the jobs were sent."""

    def __init__(self, backend: Backend, place: Json) -> None:
        self.ended = False
        self.was_quick = False
        """Whether its latest verdict was quick to come, once the host had begun to wait for it."""
        self._channel = backend.open()
        forks.withhold(self._channel)
        # From a random start, so that no other sandbox or process has the same ids.
        self._ids = itertools.count(1 + secrets.randbits(62))
        self._sending = threading.Lock()
        self._gathered: list[bytes] = []
        self._sent = self._received = 0
        self._previous = threading.Event()
        self._previous.set()
        try:
            self.missing_limits = boot(self._channel, place)
        except (Disconnected, StartAgain, BenchError):
            self.close()
            raise
        except (EOFError, TimeoutError):
            reason = self._channel.last_complaint() or "it gave no reason"
            self.close()
            raise BenchError(
                f"The sandbox did not start: {reason}. It needs `python3`, 3.8 or later, with "
                "ctypes. Check sandbox_config.image, or run `bench doctor`."
            ) from None

    def run(self, job: Job) -> Json:
        job_id = next(self._ids)
        message = message_for(job, job_id)
        answered = threading.Event()
        try:
            self._queue(message, answered).wait()
            if self.ended:
                raise NotStarted
            if self._sent == self._received:  # No later job came to take this one along.
                with self._sending:
                    self._send_gathered()
            return self._receive(job_id, seconds_to_wait(job))
        except BaseException as error:
            if not self.ended:  # Also on Ctrl-C, or the next job would read this one's verdict.
                self.close()
            elif isinstance(error, EOFError):  # Another thread closed it: no program is to blame.
                raise NotStarted from None
            raise
        finally:
            answered.set()

    def _queue(self, message: bytes, answered: threading.Event) -> threading.Event:
        """Return the event of the job before this one."""
        with self._sending:
            previous, self._previous = self._previous, answered
            self._gathered.append(message)
            is_short_of_work = self._sent - self._received < _JOBS_IN_HAND
            if is_short_of_work or sum(map(len, self._gathered)) > _GATHERED_BYTES:
                self._send_gathered()
        return previous

    def _send_gathered(self) -> None:
        messages, self._gathered = self._gathered, []
        self._sent += len(messages)
        with contextlib.suppress(OSError):  # Reading will show that the sandbox has ended.
            self._channel.send(b"".join(messages))

    def _receive(self, job_id: int, seconds: float) -> Json:
        in_hand = self._sent - self._received
        if self.was_quick and in_hand > JOBS_PER_SANDBOX and not self._channel.has_unread:
            # Waking for each verdict costs the host far more than taking several at once.
            time.sleep(in_hand * _QUICKEST_SECONDS)
        began = time.monotonic()
        answer = self._channel.receive(seconds)
        self._received += 1
        self.was_quick = time.monotonic() - began < _QUICK_SECONDS
        if answer.get("id") != job_id:
            raise AttemptError("the sandbox answered with another job's verdict, and was replaced")
        if answer["retiring"]:
            self.close()
        return answer

    def close(self) -> None:
        self.ended = True
        self._channel.close()
