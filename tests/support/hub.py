"""A loopback server that answers as Hugging Face, ModelScope and a plain file host do."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

# It reads its variables once, and must not keep a test's stand-in for the tests that come later.
import huggingface_hub.constants  # noqa: F401

COMMIT = "c0ffee" * 6 + "c0de"


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.requests = []
        """Those for a listing or for a file's body."""
        self.headers = []
        """Of every request."""
        self.refusals = {}
        """For "listing", "HEAD" and "GET": the status and headers of each next answer."""
        self.cut_short = 0
        """How many downloads are yet to break off."""
        self.storage = None
        """Another server's address, to send downloads on to."""
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    @property
    def tokens(self):
        return {headers["Authorization"] for headers in self.headers}

    def stop(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        hub, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        hub.headers.append(self.headers)
        if self.command == "GET":
            hub.requests.append(self.path)
        is_listing = "/revision/" in url.path or url.path.endswith("/repo/tree")
        if refusals := hub.refusals.get("listing" if is_listing else self.command):
            status, headers = refusals.pop(0)
            return self._send(b"", status, **headers)
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in hub.files.items()}
        if "/revision/" in url.path:
            files = [
                {"rfilename": name, "lfs": {"sha256": hashes[name], "size": 1, "pointerSize": 1}}
                for name in hub.files
            ]
            return self._send(json.dumps({"id": "a/b", "sha": COMMIT, "siblings": files}).encode())
        if url.path.endswith("/repo/tree"):
            files = [{"Path": name, "Type": "blob", "Sha256": sha} for name, sha in hashes.items()]
            page = int(query["PageNumber"])
            return self._send(json.dumps({"Data": {"Files": files[page - 1 : page]}}).encode())
        name = query.get("FilePath") or unquote(url.path).split(f"/resolve/{COMMIT}")[-1].lstrip(
            "/"
        )
        if name not in hub.files:
            return self._send(b"", 404)
        about = {"X-Repo-Commit": COMMIT, "ETag": f'"{hashes[name]}"'}
        if hub.storage:
            about |= {"X-Linked-Etag": about["ETag"], "X-Linked-Size": len(hub.files[name])}
            return self._send(b"", 302, Location=f"{hub.storage}/{name}", **about)
        hub.cut_short -= self.command == "GET"
        return self._send(hub.files[name], missing=5 * (hub.cut_short >= 0), **about)

    do_HEAD = do_GET

    def _send(self, body, status=200, missing=0, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[: len(body) - missing])
