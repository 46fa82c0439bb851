"""An image registry on loopback, whose images share one base layer and add one of their own."""

import gzip
import hashlib
import io
import json
import os
import tarfile
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_MANIFEST = "application/vnd.docker.distribution.manifest.v2+json"
_CONFIG = "application/vnd.docker.container.image.v1+json"
_LAYER = "application/vnd.docker.image.rootfs.diff.tar.gzip"


def tar_of(files):
    """A content that is a Path is copied with its mode."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w", dereference=True) as tar:
        for name, content in files.items():
            if isinstance(content, bytes):
                member = tarfile.TarInfo(name)
                member.size = len(content)
                tar.addfile(member, io.BytesIO(content))
            else:
                tar.add(content, name)
    return archive.getvalue()


def _digest(data):
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


class Registry:
    def __init__(self, base=None):
        self.pulls = Counter()
        """How often each image's own layer was downloaded, by the image's name."""
        self._blobs, self._manifests, self._owners = {}, {}, {}
        self._base = [self._layer(base)] if base else []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.host = f"127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def add(self, name, size, files=None):
        """Returns the name to pull."""
        own = self._layer(tar_of({"filling": os.urandom(size), **(files or {})}))
        described, contents = zip(*self._base, own, strict=True)
        config = {
            "architecture": {"x86_64": "amd64", "aarch64": "arm64"}[os.uname().machine],
            "os": "linux",
            "config": {"Env": ["PATH=/usr/local/bin:/usr/bin:/bin"]},
            "rootfs": {"type": "layers", "diff_ids": contents},
        }
        manifest = {"schemaVersion": 2, "mediaType": _MANIFEST, "layers": described}
        manifest["config"] = self._blob(json.dumps(config).encode(), _CONFIG)
        self._manifests[name] = json.dumps(manifest).encode()
        self._owners[own[0]["digest"]] = whole = f"{self.host}/{name}:latest"
        return whole

    def _layer(self, archive):
        return self._blob(gzip.compress(archive, 1), _LAYER), _digest(archive)

    def _blob(self, data, kind):
        self._blobs[_digest(data)] = data
        return {"mediaType": kind, "size": len(data), "digest": _digest(data)}

    def _answer(self, path, is_download):
        name, _, wanted = path.removeprefix("/v2/").rpartition("/")
        if name.endswith("/manifests"):
            return self._manifests.get(name.removesuffix("/manifests"))
        if is_download and wanted in self._owners:
            self.pulls[self._owners[wanted]] += 1
        return self._blobs.get(wanted) if name else b"{}"

    def _handler(registry):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = registry._answer(self.path, self.command == "GET")
                self.send_response(404 if body is None else 200)
                self.send_header("Content-Type", _MANIFEST)
                self.send_header("Content-Length", str(len(body or b"")))
                self.send_header("Docker-Content-Digest", _digest(body or b""))
                self.end_headers()
                self.wfile.write(body if body and self.command == "GET" else b"")

            do_HEAD = do_GET

            def log_message(self, *_):
                pass

        return Handler

    def on_engine(self, api):
        """The size of each of its images that the engine holds, by name."""
        found = api.images(f"{self.host}/*")
        return {name: image["Size"] for image in found for name in image["RepoTags"] or ()}

    def stop(self, api):
        self._server.shutdown()
        self._server.server_close()
        for image in api.images(f"{self.host}/*"):
            api.remove_image(image["Id"], force=True)
