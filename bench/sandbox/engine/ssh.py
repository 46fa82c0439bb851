"""Reaches a Docker engine through the system's `ssh`, as the `docker` command does.

So everything in ~/.ssh/config applies: keys, the agent, jump hosts and known hosts.
"""

import contextlib
import os
import socket
import subprocess
import tempfile
import threading
from typing import Any
from urllib.parse import urlsplit

from requests.adapters import HTTPAdapter
from urllib3 import HTTPConnectionPool
from urllib3.connection import HTTPConnection

from bench.sandbox import forks
from bench.sandbox.engine.relays import CHUNK_BYTES, relayed

LOGIN_SECONDS = 20

# Every sandbox is a login of its own, so nobody could answer all their prompts.
_OPTIONS = ("BatchMode=yes", "ConnectTimeout=10", "ServerAliveInterval=15")
_LOGINS_AT_ONCE = 8  # By default, sshd starts to turn connections away at ten.


class SshAdapter(HTTPAdapter):
    def __init__(self, url: str) -> None:
        super().__init__()
        self.complaint = ""
        """The last line that a failed `ssh` printed."""
        self._command = _command(url)
        self._logins = threading.Semaphore(_LOGINS_AT_ONCE)
        dial = self._dial

        class Connection(HTTPConnection):
            def connect(self) -> None:
                self.sock = dial()

        self._pool = HTTPConnectionPool("docker", maxsize=_LOGINS_AT_ONCE)
        self._pool.ConnectionCls = Connection

    def get_connection_with_tls_context(self, *_: Any, **__: Any) -> HTTPConnectionPool:
        return self._pool

    def close(self) -> None:
        self._pool.close()

    def _dial(self) -> socket.socket:
        with contextlib.ExitStack() as unless_started:
            unless_started.enter_context(self._logins)
            stderr = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the stream
            with forks.postponed():
                ssh = subprocess.Popen(
                    self._command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=stderr,
                    start_new_session=True,  # Ctrl-C is for bench, which needs it to tidy up.
                )
                forks.withhold(ssh.stdin, ssh.stdout)
            login = unless_started.pop_all()

        def read() -> bytes:
            assert ssh.stdout
            with login:  # Released by the first read.
                chunk = os.read(ssh.stdout.fileno(), CHUNK_BYTES)
            if not chunk:
                with stderr, ssh.stdout:
                    stderr.seek(0)
                    printed = stderr.read().decode(errors="replace").strip()
                self.complaint = printed.rpartition("\n")[2] or self.complaint
            return chunk

        def write(data: bytes) -> None:
            assert ssh.stdin
            with contextlib.suppress(OSError):  # Reading will show why it has ended.
                ssh.stdin.write(data)
                ssh.stdin.flush()

        def close() -> None:
            assert ssh.stdin
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                ssh.stdin.close()
                ssh.wait(2)
            ssh.kill()
            ssh.wait()

        return relayed(read, write, close)


def _command(url: str) -> list[str]:
    parts = urlsplit(url)
    command = ["ssh", "-T", *(f"-o{option}" for option in _OPTIONS)]
    if parts.username:
        command += ["-l", parts.username]
    if parts.port:
        command += ["-p", str(parts.port)]
    # `hostname` is in lower case, which a `Host` line of the user's need not be.
    host = parts.netloc.rpartition("@")[2].removesuffix(f":{parts.port}").strip("[]")
    return [*command, "--", host, "docker", "system", "dial-stdio"]
