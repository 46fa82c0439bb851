import pytest

from tests.support.repos import Repo


@pytest.fixture(scope="module", autouse=True)
def _own_reference_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BENCH_REFERENCE_CACHE_DIR", str(tmp_path_factory.mktemp("references")))
        yield


@pytest.fixture(scope="module")
def repo(tmp_path_factory):
    return Repo(tmp_path_factory.mktemp("repo") / "calc")


@pytest.fixture(scope="module")
def image(docker_api, repo, tmp_path_factory):
    name = repo.image(tmp_path_factory.mktemp("image"))
    yield name
    docker_api.remove_image(name, force=True)
