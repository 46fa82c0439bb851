"""A real `bench serve` on loopback, and the tools that it is tried with."""

import http.client
import json
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.conftest import unavailable
from tests.support.command import Bench, wait_until

PEERS = Path(sys.prefix) / "peers"
RIGHT = {"program": "def f(): return 1", "tests": "assert f() == 1"}


def peer(command, made_by="make extras", marker=".clients"):
    if not (PEERS / marker).exists():
        unavailable(f"needs the tools that `{made_by}` installs")
    return str(PEERS / "bin" / command)


def sleeper(seconds, name=""):
    return {
        "program": f"import time; time.sleep({seconds}); print(1)  # {name}",
        "cases": [["", "1"]],
    }


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Service:
    def __init__(self, *options, env=None, folder="."):
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = Bench(folder).start(
            "serve", "--port", 0, *options, env=env, stderr=self._log
        )
        self.url = self.process.stdout.readline().strip()
        assert self.url, self.log
        self.port = urlsplit(self.url).port

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.kill() if failure else self.process.terminate()
        try:
            self.process.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            self.process.kill()
            raise
        log = self.log
        self._log.close()
        assert "Traceback" not in log, log
        assert failure or self.process.returncode == 0, log

    @property
    def log(self):
        self._log.seek(0)
        return self._log.read()

    def ask(self, path, body=None, **headers):
        """`body` is bytes, an iterator of them, or data for JSON."""
        if isinstance(body, dict | list):
            body = json.dumps(body).encode()
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request("GET" if body is None else "POST", path, body, named)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())
        finally:
            connection.close()

    def grade(self, *items, **request):
        answer = self.ask("/v1/grade", {"items": items, **request})
        assert answer.status == 200, answer.body
        return answer.json["verdicts"]

    def outcomes(self, *items, **request):
        return [verdict["outcome"] for verdict in self.grade(*items, **request)]

    def run_code(self, code, language="python", **request):
        answer = self.ask("/run_code", {"code": code, "language": language, **request})
        assert answer.status == 200, answer.body
        return answer.json

    def send(self, data, path="/v1/grade", missing_bytes=0):
        """Returns the connection, with the answer unread."""
        body = json.dumps(data).encode()
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
        connection = socket.create_connection(("127.0.0.1", self.port), timeout=120)
        connection.sendall(head.encode() + body[: len(body) - missing_bytes])
        return connection

    def figure(self, name):
        lines = self.ask("/metrics").body.decode().splitlines()
        return next((float(line.split()[-1]) for line in lines if line.startswith(f"{name} ")), 0)

    def wait_for_queue(self, size):
        wait_until(lambda: self.ask("/health").json["queued"] == size)


def read_answer(connection):
    with connection:
        response = http.client.HTTPResponse(connection)
        response.begin()
        return Answer(response.status, response.headers, response.read())
