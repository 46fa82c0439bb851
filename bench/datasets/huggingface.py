"""Lists and downloads a dataset's files with `huggingface_hub`, which knows the user's login.

On a 429 that library never retries a listing, and its older versions ignore the wait that the
hub asks for. So `retrying` is put around each call.
"""

import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from huggingface_hub import HfApi, constants
from huggingface_hub.errors import OfflineModeIsEnabled

from bench.core import locks
from bench.core.errors import DatasetUnavailable
from bench.core.secrets import bare_url
from bench.core.version import __version__
from bench.datasets.download import TIMEOUT_SECONDS, keep
from bench.datasets.retries import Failed, is_local, retrying

T = TypeVar("T")

_LOGIN = "set HF_TOKEN or run `hf auth login`"


def listing(name: str, revision: str | None) -> tuple[str, dict[str, str]]:
    """The commit, and each file's SHA-256, or "" where the hub gives none."""
    api = _api()

    def ask() -> tuple[str, dict[str, str]]:
        try:
            about = api.dataset_info(
                name, revision=revision or "main", files_metadata=True, timeout=TIMEOUT_SECONDS
            )
            files = {f.rfilename: f.lfs.sha256 if f.lfs else "" for f in about.siblings or ()}
            if not isinstance(about.sha, str):
                raise TypeError("no commit")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            if getattr(error, "response", None) is not None:
                raise
            raise DatasetUnavailable(
                f"{bare_url(api.endpoint)} gave no list of the files of {name}. "
                "Check dataset_id, --dataset-hub and HF_ENDPOINT."
            ) from None
        return about.sha, files

    return _request(ask, f"{name} from {bare_url(api.endpoint)}")


def download(name: str, commit: str, file: str, target: Path, pinned: str) -> None:
    api = _api()
    origin = f"{file} of {name} from {bare_url(api.endpoint)}"
    # Forced, and into our folder, so that the library's own cache is neither filled nor trusted.
    get = partial(
        api.hf_hub_download, name, file, repo_type="dataset", revision=commit, force_download=True
    )

    def save(draft: Path) -> None:
        # The library locks a file in the folder that it downloads to.
        parent = None if locks.are_missing(draft.parent, "flock") else draft.parent
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            shutil.move(_request(partial(get, local_dir=folder), origin), draft)

    keep(save, origin, target, pinned)


def _api() -> Any:
    # The variable is for Xet, which moves large files. The library has read it already.
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
    constants.HF_HUB_DISABLE_TELEMETRY = True
    endpoint = os.environ.get("HF_ENDPOINT", "").rstrip("/") or "https://huggingface.co"
    return HfApi(endpoint, library_name="bench-eval", library_version=__version__)


def _request(call: Callable[[], T], what: str) -> T:
    def attempt() -> T:
        try:
            return call()
        except DatasetUnavailable:
            raise
        # Its errors are those of requests, httpx, httpx2 or Xet, depending on its version.
        except Exception as error:
            if is_local(error):
                raise
            raise _failure(error, what) from None

    return retrying(attempt, what, _LOGIN)


def _failure(error: BaseException, what: str) -> Exception:
    while True:
        if isinstance(error, OfflineModeIsEnabled):
            return DatasetUnavailable(
                f"Cannot download {what}: HF_HUB_OFFLINE or TRANSFORMERS_OFFLINE is set. Unset it, "
                "or carry the data here with `bench data pack`."
            )
        if (response := getattr(error, "response", None)) is not None:
            said = response.headers.get("X-Error-Message", "")[:300]
            reason = f"HTTP {response.status_code}" + (f", {said!a}" if said else "")
            return Failed(reason, response.status_code, response.headers)
        if error.__cause__ is None:
            return Failed(" ".join(str(error).split())[:300] or type(error).__name__)
        error = error.__cause__
