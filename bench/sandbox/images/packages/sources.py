"""Finds and downloads source archives, which uv would not do without running them."""

import hashlib
import html
import re
import tarfile
import tomllib
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urldefrag, urljoin, urlsplit
from urllib.request import url2pathname

import requests
from packaging.specifiers import InvalidSpecifier, SpecifierSet
from packaging.utils import parse_sdist_filename

from bench.core.errors import InputError
from bench.core.records import Json
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.packages import indexes
from bench.sandbox.images.packages.uv import Uv

_SECONDS = 120
_MOST_SETTINGS_BYTES = 1 << 20
_COMPILED = (".c", ".cc", ".cpp", ".cxx", ".pyx")


class Source(NamedTuple):
    name: str
    version: str
    url: str
    page: str
    """The address that listed it, with the index's credentials."""

    def __str__(self) -> str:
        return f"{self.name} {self.version}"


class Listing(NamedTuple):
    sources: dict[str, Source]
    """By version."""
    has_wheels: bool


def listing(uv: Uv, name: str) -> Listing:
    """A package's archives that suit the Python, from the first index that has the package."""
    sources: dict[str, Source] = {}
    has_wheels = False
    for option, address in uv.places():
        is_index = option != "find-links"
        page = f"{address.rstrip('/')}/{name}/" if is_index else address
        with _explained(name):
            links = list(_links(uv, page))
        for url, attributes in links:
            file = unquote(urlsplit(url).path).rpartition("/")[2]
            is_its_own = re.match(name.replace("-", "[-_.]+") + r"-\d", file, re.IGNORECASE)
            has_wheels |= bool(is_its_own) and file.endswith(".whl")
            with suppress(ValueError):  # A wheel, or a name from before there were rules.
                owner, version = parse_sdist_filename(file)
                if owner == name and _suits(attributes, uv.python):
                    sources.setdefault(str(version), Source(name, str(version), url, page))
        if (
            is_index
            and links
            and not uv.variables.get("UV_INDEX_STRATEGY", "").startswith("unsafe")
        ):
            break
    return Listing(sources, has_wheels)


def _suits(attributes: dict[str, str], python: str) -> bool:
    try:
        fits = SpecifierSet(attributes.get("data-requires-python", "")).contains(python, True)
    except InvalidSpecifier:
        fits = True
    return fits and "data-yanked" not in attributes


def _links(uv: Uv, page: str) -> Iterator[tuple[str, dict[str, str]]]:
    if path := _local(page):
        index = path / "index.html" if path.is_dir() else path
        if not index.is_file():
            yield from ((file.as_uri(), {}) for file in sorted(path.glob("*")))
            return
        text, page = index.read_text(encoding="utf-8", errors="replace"), index.as_uri()
    else:
        response = _get(uv, page, page)
        if response.status_code in (401, 403, 404):  # uv passes over such an index too.
            return
        response.raise_for_status()
        text, page = response.text, response.url
    for tag in re.findall(r"""(?i)<a\s((?:"[^"]*"|'[^']*'|[^'">])*)>""", text):
        pairs = re.findall(r"""([\w-]+)(?:=("[^"]*"|'[^']*'|\S+))?""", tag)
        attributes = {key.lower(): html.unescape(value.strip("\"'")) for key, value in pairs}
        url = urljoin(page, attributes.get("href", ""))
        if path or not _local(url):  # A server has no say over this machine's files.
            yield url, attributes


def _local(url: str) -> Path | None:
    if url.startswith("file:"):
        return Path(url2pathname(urlsplit(url).path))
    return None if "://" in url else Path(url).absolute()


def _get(uv: Uv, url: str, page: str) -> requests.Response:
    there, index = urlsplit(url), urlsplit(page)
    login = None
    if index.username and all(
        getattr(there, part) == getattr(index, part) for part in ("scheme", "hostname", "port")
    ):
        login = unquote(index.username), unquote(index.password or "")
    proxy = uv.variables.get("ALL_PROXY")
    return requests.get(
        url,
        auth=login,
        # Without the second, a server could have an archive unpacked on its way here.
        headers={"Accept": "text/html, */*;q=0.1", "Accept-Encoding": "identity"},
        verify=uv.variables.get("SSL_CERT_FILE", True),
        cert=uv.variables.get("SSL_CLIENT_CERT"),
        proxies={"all": proxy} if proxy else None,
        timeout=_SECONDS,
    )


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        reason = f"HTTP {status}" if status else type(error).__name__  # Its text has the address.
        raise ImageError(
            f"The source of {name} could not be fetched ({reason}). Check the network, and the "
            "index that pip or uv is set to use (PIP_INDEX_URL)."
        ) from None


def download(uv: Uv, source: Source, folder: Path, hashes: Sequence[str]) -> Path:
    """`hashes` are those that the user allows, if any."""
    url, fragment = urldefrag(source.url)
    with _explained(source.name):
        if path := _local(url):
            content = path.read_bytes()
        else:
            response = _get(uv, url, source.page)
            response.raise_for_status()
            content = response.content
    kinds = ("sha256", "sha384", "sha512")
    actual = {f"{kind}:{hashlib.new(kind, content).hexdigest()}" for kind in kinds}
    listed = [fragment.replace("=", ":")] if fragment.startswith(kinds) else []
    if any(allowed and actual.isdisjoint(allowed) for allowed in (hashes, listed)):
        raise ImageError(
            f"The source of {source} from {indexes.scrubbed(url)} does not have the hash that it "
            "should. Check the index, and any --hash in sandbox_config.packages."
        )
    archive = folder / ("source.zip" if urlsplit(url).path.endswith(".zip") else "source.tar.gz")
    archive.write_bytes(content)
    return archive


def inspect(source: Source, archive: Path) -> tuple[Json, bool]:
    """Its `build-system` table, and whether it holds code for a compiler. Nothing is unpacked."""
    is_settings = re.compile(r"(\./)?[^/]+/pyproject\.toml").fullmatch
    text = b""
    try:
        if archive.suffix == ".zip":
            with zipfile.ZipFile(archive) as zipped:
                names = zipped.namelist()
                for name in filter(is_settings, names):
                    text = zipped.open(name).read(_MOST_SETTINGS_BYTES)
        else:
            with tarfile.open(archive) as tar:
                names = [member.name for member in tar if member.isreg()]
                for file in map(tar.extractfile, filter(is_settings, names)):
                    text = file.read(_MOST_SETTINGS_BYTES) if file else b""
        table = dict(tomllib.loads(text.decode()).get("build-system", {}))
    except (
        OSError,
        EOFError,
        ValueError,
        TypeError,
        RecursionError,
        tarfile.TarError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"The source of {source} cannot be read ({error}). Choose another version."
        ) from None
    return table, any(name.endswith(_COMPILED) for name in names)
