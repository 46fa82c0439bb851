"""A commit and those just before it, as files that a container can check out.

A run stores them, so it can be graded again without the repository. No later object is in them.
"""

from contextlib import suppress
from pathlib import Path

from bench.benchmarks.general_repo.repositories import GitFailed, Repository
from bench.core.errors import BenchError
from bench.core.large_problems import Artifacts
from bench.datasets.files import sha256
from bench.paths import cache_dir, drafting

_COMMITS_KEPT = 50
_MOST_SINCE_A_TAG = 1000
_FILES = ("history.pack", "history.shallow", "history.tags")
# So that the same commit gives the same bytes, however its repository is packed.
_REPEATABLY = ("--threads=1", "--no-reuse-delta", "--no-reuse-object", "--compression=6")


def up_to(repository: Repository, commit: str) -> Artifacts:
    folder = cache_dir() / "histories" / commit
    try:
        if not folder.exists():
            with drafting(folder) as draft:
                _write(repository, commit, draft)
        hashes = {name: sha256(folder / name) for name in _FILES}
    except OSError as error:
        raise BenchError(
            f"The repository's files could not be put in {folder}: {error.strerror}. Remove that "
            "folder, free some space, or set BENCH_CACHE_DIR."
        ) from None
    files = {digest: folder / name for name, digest in hashes.items()}
    return Artifacts(hashes, lambda digest: files[digest].read_bytes())


def _write(repository: Repository, commit: str, folder: Path) -> None:
    listing = repository.lines("rev-list", f"--max-count={_COMMITS_KEPT}", "--parents", commit)
    with suppress(GitFailed):  # A package's version is often worked out from the nearest tag.
        [tag] = repository.lines("describe", "--tags", "--abbrev=0", commit)
        since = repository.lines("rev-list", "--parents", commit, "--not", f"refs/tags/{tag}^@")
        listing += since if len(since) <= _MOST_SINCE_A_TAG else []
    parents = {name: others for name, *others in map(str.split, listing)}
    # One with no parents may be where a shallow clone ends.
    edges = [name for name, its in parents.items() if not (its and parents.keys() >= set(its))]
    objects = repository.git("rev-list", "--objects", "--no-walk=unsorted", *parents)
    with (folder / "history.pack").open("wb") as pack:
        repository.git(
            "pack-objects", "--quiet", "--stdout", *_REPEATABLY, stdin=objects, stdout=pack
        )
    (folder / "history.shallow").write_text("".join(f"{name}\n" for name in edges))
    tags = repository.lines(
        "for-each-ref", "--format=%(refname) %(*objectname) %(objectname)", "refs/tags"
    )
    kept = (f"{its} {tag}\n" for tag, its, *_ in map(str.split, tags) if its in parents)
    (folder / "history.tags").write_text("".join(kept), encoding="utf-8")
