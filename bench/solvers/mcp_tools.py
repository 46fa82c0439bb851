"""Offers the model the tools of a container's MCP servers, through the official SDK."""

import re
import socket
import threading
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import anyio
import httpx2
from anyio.from_thread import BlockingPortal, start_blocking_portal
from mcp import Client, MCPError
from mcp.client.sse import sse_client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.message import SessionMessage
from mcp.types import CONNECTION_CLOSED, jsonrpc_message_adapter

from bench.core.errors import AttemptError
from bench.core.records import Json
from bench.paths import temporary_folder
from bench.sandbox.environments.protocols import Pipe, WritableEnvironment
from bench.sandbox.environments.tunnel import Tunnel
from bench.solvers.ledger import Ledger
from bench.solvers.tools import DescribedTool, ToolError

_START_SECONDS = 120
_CALL_SECONDS = 600
_LONGEST_LINE_BYTES = 64 << 20
_WITH_ITS_PID = ["bash", "-c", 'echo $$; exec "$@"', "bash"]


class McpServer(NamedTuple):
    name: str
    transport: str
    url: str
    command: str
    args: Sequence[str]
    headers: Mapping[str, str]


class McpTools:
    """The clients run here, and reach each server as the container would."""

    def __init__(self, container: WritableEnvironment, ledger: Ledger, cleanup: ExitStack) -> None:
        self._container = container
        self._ledger = ledger
        self._cleanup = cleanup
        self._tunnel: Tunnel | None = None
        self._portal: BlockingPortal = cleanup.enter_context(start_blocking_portal())

    def of(self, server: McpServer) -> list[DescribedTool]:
        command = [server.command, *server.args]
        lines = (
            _Lines(self._container, command, self._cleanup) if server.transport == "stdio" else None
        )
        try:
            transport = _over_pipe(lines) if lines else self._http_transport(server)
            client = Client(transport, read_timeout_seconds=_START_SECONDS)
            opened = self._portal.wrap_async_context_manager(client)
            opened.__enter__()
            self._cleanup.callback(_leave, opened)
            tools = self._portal.call(_all_tools, client)
        except AttemptError:
            raise
        except Exception as error:
            printed = lines.pipe.complaints().strip()[-400:] if lines else ""
            ending = f" Its output ends: {printed}" if printed else ""
            raise AttemptError(
                f"The MCP server {server.name} does not answer ({_cause(error)}).{ending}"
            ) from None
        return [
            DescribedTool(
                {
                    "name": re.sub(r"[^A-Za-z0-9_-]", "_", f"{server.name}__{tool.name}")[-64:],
                    "description": tool.description or "",
                    "parameters": tool.input_schema,
                },
                partial(self._call, client, tool.name),
            )
            for tool in tools
        ]

    def _call(self, client: Client, name: str, arguments: Json) -> list[Json]:
        seconds = max(min(_CALL_SECONDS, self._ledger.seconds_left), 0.01)
        try:
            result = self._portal.call(client.call_tool, name, arguments, seconds)
        except Exception as error:
            if self._tunnel and self._tunnel.loss:
                raise self._tunnel.loss from None
            # The agent can kill a server, so that is no `error` of ours.
            is_gone = not isinstance(error, MCPError) or error.code == CONNECTION_CLOSED
            cause = _cause(error)
            raise ToolError(f"The server failed: {cause}" if is_gone else cause) from None
        parts = [_part(block.model_dump(mode="json", by_alias=True)) for block in result.content]
        if result.is_error:
            raise ToolError("\n".join(part.get("text", "") for part in parts))
        return parts or [{"text": str(result.structured_content or "[no output]")}]

    def _http_transport(self, server: McpServer) -> Any:
        make_client = partial(_http_client, self._socket_to(server.url))
        if server.transport == "sse":
            headers = dict(server.headers)
            return sse_client(server.url, headers, _START_SECONDS, 10**6, make_client)
        return _over_http(server.url, make_client(dict(server.headers)))

    def _socket_to(self, url: str) -> str:
        """The path of a Unix socket that leads to the URL's host, and only there."""
        address = urlsplit(url)
        target = address.hostname or "", address.port or (443 if address.scheme == "https" else 80)
        if not self._tunnel:
            opened = Tunnel(self._container.open_tunnel())
            self._tunnel = self._cleanup.enter_context(closing(opened))
        tunnel = self._tunnel
        path = str(Path(self._cleanup.enter_context(temporary_folder()), "mcp"))
        listener = self._cleanup.enter_context(socket.create_server(path, family=socket.AF_UNIX))
        self._cleanup.callback(_stop_listening, listener)

        def forward_all() -> None:
            with suppress(OSError):
                while True:
                    tunnel.forward(listener.accept()[0], *target)

        threading.Thread(target=forward_all, daemon=True).start()
        return path


class _Lines:
    """A server that is a process in the container, and ends with the agent's work."""

    def __init__(
        self, container: WritableEnvironment, command: Sequence[str], cleanup: ExitStack
    ) -> None:
        self.pipe: Pipe = container.spawn([*_WITH_ITS_PID, *command])
        self._unread = bytearray()
        cleanup.callback(self._end, container, int(self.read() or 0))

    def read(self) -> bytes | None:
        """None at the end."""
        searched = 0
        try:
            while (end := self._unread.find(b"\n", searched)) < 0:
                if (searched := len(self._unread)) > _LONGEST_LINE_BYTES:
                    return None
                self._unread += self.pipe.read()
        except EOFError:
            return None
        line = bytes(self._unread[:end])
        del self._unread[: end + 1]
        return line

    def _end(self, container: WritableEnvironment, pid: int) -> None:
        self.pipe.close()
        if pid:
            with suppress(AttemptError):
                container.exec(f"kill -KILL -- -{pid} {pid} 2>/dev/null")


@asynccontextmanager
async def _over_pipe(lines: _Lines) -> AsyncIterator[Any]:
    received, to_client = anyio.create_memory_object_stream[SessionMessage | Exception]()
    from_client, to_send = anyio.create_memory_object_stream[SessionMessage]()
    read = partial(anyio.to_thread.run_sync, lines.read, abandon_on_cancel=True)

    async def read_all() -> None:
        async with received:
            while (line := await read()) is not None:
                with suppress(ValueError, anyio.BrokenResourceError):  # Servers print other things.
                    await received.send(SessionMessage(jsonrpc_message_adapter.validate_json(line)))

    async def send_all() -> None:
        async for sent in to_send:
            text = sent.message.model_dump_json(by_alias=True, exclude_unset=True)
            with suppress(OSError):
                await anyio.to_thread.run_sync(lines.pipe.send, f"{text}\n".encode())

    async with to_client, from_client, to_send, anyio.create_task_group() as tasks:
        tasks.start_soon(read_all)
        tasks.start_soon(send_all)
        yield to_client, from_client
        lines.pipe.close()
        tasks.cancel_scope.cancel()


@asynccontextmanager
async def _over_http(url: str, http: httpx2.AsyncClient) -> AsyncIterator[Any]:
    async with http, streamable_http_client(url, http_client=http) as streams:
        yield streams


def _http_client(
    path: str, headers: dict[str, str] | None = None, timeout: Any = None, auth: Any = None
) -> httpx2.AsyncClient:
    transport = httpx2.AsyncHTTPTransport(uds=path)
    return httpx2.AsyncClient(
        transport=transport, headers=headers, timeout=timeout, trust_env=False
    )


async def _all_tools(client: Client) -> list[Any]:
    page = await client.list_tools()
    tools = list(page.tools)
    while page.next_cursor and page.tools and len(tools) < 1000:
        page = await client.list_tools(cursor=page.next_cursor)
        tools += page.tools
    return tools


def _part(block: Json) -> Json:
    if block["type"] == "image":
        url = f"data:{block['mimeType']};base64,{block['data']}"
        return {"type": "image_url", "image_url": {"url": url}}
    text = block.get("text", block.get("resource", {}).get("text"))
    return {"type": "text", "text": f"[{block['type']}, not shown]" if text is None else text}


def _cause(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return str(error) or type(error).__name__


def _leave(opened: Any) -> None:
    with suppress(Exception):  # The server may be gone, and the attempt's work stands.
        opened.__exit__(None, None, None)


def _stop_listening(listener: socket.socket) -> None:
    with suppress(OSError):
        listener.shutdown(socket.SHUT_RDWR)
