"""An OpenAI-compatible server on loopback, scripted by a function of each call."""

import json
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Call:
    number: int
    path: str
    headers: dict
    body: dict
    at: float = field(default_factory=time.monotonic)

    @property
    def prompt(self):
        return self.body.get("prompt") or self.body["messages"][-1]["content"]


@dataclass
class Response:
    body: object
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass
class Stream:
    chunks: list
    done: bool = True
    """False: the connection closes cleanly, with no finish and no [DONE]."""
    pause: float = 0


RESET = object()


def chat(content, finish_reason="stop", **message):
    choice = {"message": {"role": "assistant", "content": content, **message}}
    usage = {"prompt_tokens": 10, "completion_tokens": 5}
    return Response({"choices": [{**choice, "finish_reason": finish_reason}], "usage": usage})


def tool_call(name, arguments, id="call_1"):
    text = arguments if isinstance(arguments, str) else json.dumps(arguments)
    return {"id": id, "type": "function", "function": {"name": name, "arguments": text}}


def delta(content=None, finish_reason=None, **fields):
    return {"choices": [{"delta": {"content": content, **fields}, "finish_reason": finish_reason}]}


def failure(status, message, headers=None, **fields):
    return Response({"error": {"message": message, **fields}}, status, headers or {})


class Endpoint:
    """`script(call)` returns the reply's text, a Response, a Stream or RESET."""

    def __init__(self, script):
        self.script = script
        self.calls = []
        self._lock = threading.Lock()
        self._connections = []
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.endpoint = self
        self.url = f"http://127.0.0.1:{self._server.server_port}/v1"
        self.options = ["--model", "scripted", "--api-url", self.url]
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _Server(ThreadingHTTPServer):
    request_queue_size = 512

    def handle_error(self, request, client_address):
        pass  # Clients are killed and time out on purpose.


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        self.server.endpoint._connections.append(self.connection)

    def log_message(self, *_):
        pass

    def do_POST(self):
        endpoint = self.server.endpoint
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        headers = {name.lower(): value for name, value in self.headers.items()}
        with endpoint._lock:
            call = Call(len(endpoint.calls), self.path, headers, body)
            endpoint.calls.append(call)
        answer = endpoint.script(call)
        if isinstance(answer, str):
            answer = self._in_the_form_asked_for(answer, body)
        if answer is RESET:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.rfile.close()
            self.connection.close()
            self.close_connection = True
        elif isinstance(answer, Stream):
            self._stream(answer)
        else:
            self._respond(answer)

    @staticmethod
    def _in_the_form_asked_for(text, body):
        if "prompt" in body:
            return Response({"choices": [{"text": text, "finish_reason": "stop"}]})
        if body.get("stream"):
            return Stream([delta(text[:1]), delta(text[1:]), delta(finish_reason="stop")])
        return chat(text)

    def _respond(self, response):
        body = response.body
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(response.status)
        headers = {"Content-Type": "application/json", "Content-Length": len(data)}
        for name, value in {**headers, **response.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    def _stream(self, stream):
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        self.send_header("Connection", "close")
        self.end_headers()
        for chunk in stream.chunks:
            name = f"event: {chunk['type']}\n" if "type" in chunk else ""
            self.wfile.write(f"{name}data: {json.dumps(chunk, ensure_ascii=False)}\n\n".encode())
            time.sleep(stream.pause)
        if stream.done:
            self.wfile.write(b"data: [DONE]\n\n")


def closed_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]
