"""A user's git repository, read with this machine's git. Nothing in it is changed or run."""

import hashlib
import os
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import IO

from bench.core.errors import InputError
from bench.core.secrets import bare_url
from bench.datasets.source import MissingFile
from bench.paths import cache_dir, drafting

_URL = re.compile(r"(https?|ssh|git|file)://.+|[\w.-]+@[\w.-]+:.+")
_ON_GITHUB = re.compile(r"\w[\w.-]*/\w[\w.-]*")
# A hook that starts bench sets these for its own repository.
_OF_ANOTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY")


class GitFailed(InputError):
    pass


def _git(*arguments: str | Path, stdin: bytes = b"", stdout: IO[bytes] | None = None) -> bytes:
    if not shutil.which("git"):
        raise MissingFile("general_repo reads repositories with git. Install it.")
    variables = {k: v for k, v in os.environ.items() if k not in _OF_ANOTHER_REPOSITORY}
    variables |= {"GIT_TERMINAL_PROMPT": "0", "GIT_NO_REPLACE_OBJECTS": "1"}
    done = subprocess.run(
        ["git", *arguments],
        input=stdin,
        stdout=stdout or subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=variables,
        check=False,
    )
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines() or ["git failed"]
        raise GitFailed(next((x for x in lines if x.startswith("fatal: ")), lines[-1]))
    return done.stdout or b""


class Repository:
    def __init__(self, folder: Path, name: str, url: str | None = None) -> None:
        """`url` is where more commits can be fetched, for a copy in the cache."""
        self.name = name
        self._folder = folder
        self._url = url

    def git(self, *arguments: str, stdin: bytes = b"", stdout: IO[bytes] | None = None) -> bytes:
        try:
            return _git("-C", self._folder, *arguments, stdin=stdin, stdout=stdout)
        except GitFailed as error:
            raise GitFailed(f"Git could not read {self.name}: {error}") from None

    def lines(self, *arguments: str) -> list[str]:
        return self.git(*arguments).decode(errors="replace").splitlines()

    def commit(self, name: str, place: str) -> str:
        """Its whole id. A branch may have moved, so it is fetched, as a missing commit is."""
        found = self._known(name) if re.fullmatch(r"[0-9a-f]{7,}", name) else None
        if not found:
            self.update()
        if found := found or self._known(name):
            return found
        raise MissingFile(
            f"{place}: {self.name} has no commit {name!r:.80}. Check it, or fetch it."
        )

    def _known(self, name: str) -> str | None:
        with suppress(GitFailed, ValueError):
            return self.lines("rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}")[0]
        return None

    def update(self) -> None:
        """Once at most."""
        url, self._url = self._url, None
        if url:
            refs = ("+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*")
            _download(url, "-C", self._folder, "fetch", "--quiet", "--prune", "--", url, *refs)


def is_elsewhere(repo: str, home: Path) -> bool:
    """Than in a task's image: whether it is a URL, or a path here."""
    return bool(_URL.fullmatch(repo) or repo.startswith((".", "/", "~")) or _folder(repo, home))


def find_repository(repo: str, home: Path, *, offline: bool) -> Repository:
    """A relative path starts at `home`, or else at the current folder."""
    if folder := _folder(repo, home):
        repository = Repository(folder, str(folder))
        repository.git("rev-parse", "--git-dir")
        return repository
    if _URL.fullmatch(repo):
        return _copy_of(repo, offline=offline and not repo.startswith("file:"))
    if _ON_GITHUB.fullmatch(repo):
        return _copy_of(f"https://github.com/{repo}", offline=offline)
    raise MissingFile(f"general_repo: {repo!r:.200} is no folder or git URL. Check repo.")


def _folder(repo: str, home: Path) -> Path | None:
    path = os.path.expanduser(repo)
    return next(
        (p.absolute() for p in (home / path, Path(path)) if repo and os.path.isdir(p)), None
    )


def _copy_of(url: str, *, offline: bool) -> Repository:
    name = _without_login(url)
    folder = cache_dir() / "repositories" / hashlib.sha256(name.encode()).hexdigest()[:16]
    if folder.exists():
        return Repository(folder, name, None if offline else url)
    if offline:
        raise MissingFile(
            f"{name} is not in the cache, and nothing is downloaded when offline. Run once when "
            "connected, or give a clone's folder as repo."
        )
    with drafting(folder) as draft:
        _download(url, "clone", "--quiet", "--bare", "--", url, draft)
        _git("-C", draft, "config", "--remove-section", "remote.origin")  # It may hold a token.
    return Repository(folder, name)


def _download(url: str, *arguments: str | Path) -> None:
    try:
        _git(*arguments)
    except GitFailed as error:
        name = _without_login(url)
        why = str(error).replace(url, name)
        raise MissingFile(f"Git could not fetch {name} ({why}). Check repo.") from None


def _without_login(url: str) -> str:
    return bare_url(url) if url.startswith("http") else url
