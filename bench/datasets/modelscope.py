"""Lists and downloads a dataset's files through ModelScope's HTTP API."""

import json
import os
from itertools import count
from pathlib import Path
from urllib.parse import urlencode

from bench.core.errors import DatasetUnavailable
from bench.datasets import download as http

_TOKEN_VARIABLE = "MODELSCOPE_API_TOKEN"
_PAGE = 500


def listing(name: str, revision: str | None) -> tuple[str, dict[str, str]]:
    """The revision, and each file's SHA-256, or "" where the hub gives none."""
    revision = revision or "master"
    files: dict[str, str] = {}
    seen: set[str] = set()
    try:
        for page in count(1):
            query = {"Revision": revision, "Recursive": True, "PageSize": _PAGE, "PageNumber": page}
            url = f"{_repository(name)}/tree?{urlencode(query)}"
            entries = http.fetch(url, json.load, _TOKEN_VARIABLE)["Data"]["Files"] or []
            new = [entry for entry in entries if entry["Path"] not in seen]
            if not new:
                break
            seen.update(entry["Path"] for entry in new)
            files |= {e["Path"]: e.get("Sha256") or "" for e in new if e["Type"] == "blob"}
    except (AttributeError, LookupError, TypeError, ValueError):
        raise DatasetUnavailable(
            f"{_endpoint()} gave no list of the files of {name}. "
            "Check dataset_id and --dataset-hub."
        ) from None
    return revision, files


def download(name: str, revision: str, file: str, target: Path, pinned: str) -> None:
    query = urlencode({"Revision": revision, "FilePath": file})
    http.download(f"{_repository(name)}?{query}", target, pinned, _TOKEN_VARIABLE)


def _repository(name: str) -> str:
    return f"{_endpoint()}/api/v1/datasets/{name}/repo"


def _endpoint() -> str:
    domain = os.environ.get("MODELSCOPE_DOMAIN") or "www.modelscope.cn"
    return (domain if "://" in domain else f"https://{domain}").rstrip("/")
