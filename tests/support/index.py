"""A package index on loopback, with tiny packages that a test makes."""

import base64
import hashlib
import io
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

# A build back end that needs nothing else. `{first}` runs as it is imported.
BACKEND = """\
import os
{first}
def get_requires_for_build_wheel(config_settings=None):
    return {asks!r}
def build_wheel(folder, config_settings=None, metadata_directory=None):
    for name in {asks!r}:
        __import__(name)
    with open(os.path.join(folder, {file!r}), "wb") as wheel:
        wheel.write({content!r})
    {last}
    return {file!r}
"""


def wheel(name, version, requires=(), files=None, tag="py3-none-any"):
    info = f"{name}-{version}.dist-info"
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
    files = {
        f"{name}.py": f"VERSION = {version!r}\ndef main(): print('{name} ran')\n",
        f"{info}/METADATA": metadata + "".join(f"Requires-Dist: {line}\n" for line in requires),
        f"{info}/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n",
        f"{info}/entry_points.txt": f"[console_scripts]\n{name} = {name}:main\n",
        **(files or {}),
    }
    files[f"{info}/RECORD"] = "".join(f"{path},,\n" for path in [*files, f"{info}/RECORD"])
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)
    return f"{name}-{version}-{tag}.whl", content.getvalue()


def source(name, version, requires=(), *, needs=(), asks=(), first="", last=""):
    """`needs` are the build's requirements in pyproject.toml, and `asks` those it gives later."""
    file, content = wheel(name, version, requires)
    settings = f"requires = {list(needs)}\nbuild-backend = 'backend'\nbackend-path = ['.']"
    backend = BACKEND.format(first=first, last=last, asks=list(asks), file=file, content=content)
    return archive(
        name, version, {"pyproject.toml": f"[build-system]\n{settings}", "backend.py": backend}
    )


def archive(name, version, files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as tar:
        for path, text in files.items():
            entry = tarfile.TarInfo(f"{name}-{version}/{path}")
            entry.size, entry.mtime = len(text.encode()), 1_700_000_000
            tar.addfile(entry, io.BytesIO(text.encode()))
    return f"{name}-{version}.tar.gz", content.getvalue()


class Index:
    """It asks for a password, and starts with stand-ins for pytest and numpy."""

    PASSWORD = "s3cret-of-the-index"

    def __init__(self):
        self.files = dict([wheel("pytest", "8.0"), wheel("numpy", "1.0"), wheel("numpy", "2.0")])
        self.asked = []
        self.answering = threading.Event()
        self.answering.set()
        index = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.wfile.write(self.do_HEAD())

            def do_HEAD(self):
                index.asked.append(self.path)
                index.answering.wait(60)
                status, body = index._answer(self.path, self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Content-Type", "text/html")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                return body

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        self.address = f"http://127.0.0.1:{self._server.server_port}"
        self.url = f"{self.address}/simple".replace("//", f"//me:{self.PASSWORD}@")

    def add(self, *files):
        self.files.update(files)

    def _answer(self, path, authorization):
        if authorization != "Basic " + base64.b64encode(f"me:{self.PASSWORD}".encode()).decode():
            return 401, b""
        kind, name = path.strip("/").split("/")
        if kind == "files":
            return (200, self.files[name]) if name in self.files else (404, b"")
        links = [
            f'<a href="../../files/{file}#sha256={hashlib.sha256(content).hexdigest()}">{file}</a>'
            for file, content in self.files.items()
            if file.startswith(f"{name}-")
        ]
        return 200 if links else 404, "\n".join(links).encode()

    def stop(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()
