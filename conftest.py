from uuid import uuid4

import pytest


@pytest.fixture(autouse=True)
def reference_cache(tmp_path_factory, monkeypatch):
    """Each test tries reference solutions anew, with the code as it is now."""
    folder = tmp_path_factory.getbasetemp() / "references" / uuid4().hex
    monkeypatch.setenv("BENCH_REFERENCE_CACHE_DIR", str(folder))
    return folder
