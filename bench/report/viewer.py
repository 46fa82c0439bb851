"""Serves a Site on 127.0.0.1."""

import re
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from urllib.parse import parse_qs, quote, unquote

from bench.core.errors import BenchError, InputError
from bench.core.records import Json
from bench.report import page
from bench.report.site import NotFound, Site
from bench.store.export import json_line

USUAL_PORT = 7575

# Another site's name can be made to resolve to 127.0.0.1, and its pages could then read ours.
# The port is free, since an SSH tunnel may change it.
_OUR_HOSTS = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
_NUMBER = re.compile(r"[0-9]{1,15}")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Viewer(ThreadingHTTPServer):
    site: Site

    @classmethod
    def open(cls, site: Site, port: int | None) -> "Viewer":
        """With no `port`, the usual one or else any that is free."""
        for choice in (USUAL_PORT, 0) if port is None else (port,):
            try:
                viewer = cls(("127.0.0.1", choice), _Handler)
            except OSError as error:
                reason = error.strerror
                continue
            viewer.site = site
            return viewer
        raise InputError(f"Port {choice} cannot be used: {reason}. Name another --port.")

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would also look our name up, which can hang.

    def address(self, run: str | None = None) -> str:
        path = f"runs/{quote(run, safe='')}" if run else ""
        return f"http://127.0.0.1:{self.server_address[1]}/{path}"


class _Handler(BaseHTTPRequestHandler):
    """Each page is also JSON, under /api. Methods other than GET and HEAD get 501."""

    server: Viewer
    timeout = 60

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, format: str, *args: object) -> None:
        pass

    def do_GET(self) -> None:
        if not _OUR_HOSTS.fullmatch(self.headers.get("Host", "")):
            self._send(HTTPStatus.FORBIDDEN, "text/plain", "Use 127.0.0.1 or localhost.\n")
            return
        path, _, query = self.path.partition("?")
        parts = [unquote(part) for part in path.split("/") if part]
        if is_api := parts[:1] == ["api"]:
            del parts[0]
        try:
            status, data = HTTPStatus.OK, self._data(parts, parse_qs(query), is_api)
        except BenchError as error:
            status = HTTPStatus.NOT_FOUND if isinstance(error, NotFound) else HTTPStatus.CONFLICT
            data = {"page": "error", "error": str(error)}
        if is_api:
            self._send(status, "application/json", json_line(data).decode())
        else:
            self._send(status, "text/html", page.render("bench", data))

    def do_HEAD(self) -> None:
        self.do_GET()

    def _data(self, parts: list[str], query: dict[str, list[str]], is_api: bool) -> Json:
        site = self.server.site
        match parts, query:
            case [], _:
                return site.runs()
            case ["compare"], _:
                return site.comparison(query.get("run", []))
            case ["runs", name], _:
                return site.run(name)
            case ["runs", name, "search"], {"benchmark": [benchmark], "text": [text]} if is_api:
                return site.search(name, benchmark, text)
            case ["runs", name, "attempts", number, repeat], _ if is_api:
                if _NUMBER.fullmatch(number) and _NUMBER.fullmatch(repeat):
                    return site.attempt(name, int(number), int(repeat))
        raise NotFound("There is no page at this address.")

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        self.send_response(status)
        about_body = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in {**about_body, **_HEADERS}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
