"""Images for real SWE-bench instances, in upstream's layout, made without an image registry.

The checkout is a release's source archive, not upstream's base commit, so only instances that keep
their verdicts there are listed. Building needs mmdebstrap and micromamba.
"""

import hashlib
import inspect
import json
import os
import platform
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import docker
import pyarrow.parquet

from tests.conftest import SHARED

PREFIX = "bench-test-swe/"


class Release(NamedTuple):
    project: str
    version: str
    python: str
    pins: str
    """Every dependency: pip would resolve markers for its own Python, not for the image's."""
    install: str = "-e ."
    pre_install: str = ""
    lacks: str = ""
    """Commands that add what the repository has and the archive leaves out."""


_TOOLS = "pip==24.2 setuptools==70.0.0 wheel==0.44.0"
_RUNNER = f"{_TOOLS} attrs==23.1.0 iniconfig==2.0.0 packaging==24.1 py==1.11.0 tomli==2.0.1"
_WITH_PYTEST = f"{_RUNNER} exceptiongroup==1.2.2 pluggy==1.5.0 pytest==7.4.4"
_HTTP = "certifi==2024.8.30 charset-normalizer==2.0.12 idna==3.10 urllib3==1.26.20"

_DJANGO = "asgiref==3.4.1 pytz==2024.2 sqlparse==0.4.4 typing-extensions==4.1.1"
_FLASK = f"{_WITH_PYTEST} itsdangerous==2.1.2 markupsafe==2.1.3"
_FLASK_2_0 = f"{_FLASK} click==8.0.1 jinja2==3.0.1 werkzeug==2.0.3"
_FLASK_2_2 = f"{_FLASK} click==8.1.3 jinja2==3.1.2 werkzeug==2.3.7 python-dotenv==1.0.0"
_PYTEST = f"{_RUNNER} pluggy==0.13.1 setuptools-scm==7.1.0 typing-extensions==4.12.2"
_PYTEST_4 = f"{_PYTEST} atomicwrites==1.4.0 more-itertools==10.1.0 six==1.16.0 wcwidth==0.2.6"
_REQUESTS = f"{_WITH_PYTEST} {_HTTP}"
_SPHINX = f"""{_WITH_PYTEST} {_HTTP} alabaster==0.7.11 babel==2.16.0 cachetools==5.5.0
    chardet==5.2.0 colorama==0.4.6 coverage==7.6.1 cython==3.0.11 distlib==0.3.8 docutils==0.16
    filelock==3.16.1 html5lib==1.1 imagesize==1.4.1 jinja2==2.11.3 markupsafe==2.0.1
    platformdirs==4.3.6 pygments==2.18.0 pyproject-api==1.8.0 pytest-cov==5.0.0 requests==2.31.0
    six==1.16.0 snowballstemmer==2.2.0 sphinxcontrib-applehelp==1.0.4 sphinxcontrib-devhelp==1.0.2
    sphinxcontrib-htmlhelp==2.0.1 sphinxcontrib-jsmath==1.0.1 sphinxcontrib-qthelp==1.0.3
    sphinxcontrib-serializinghtml==1.1.5 tox==4.16.0 tox-current-env==0.0.11 typed-ast==1.5.5
    virtualenv==20.26.6 webencodings==0.5.1"""
_SYMPY = f"{_TOOLS} mpmath==1.3.0"

_TOX_REPORTS_ALL = "sed -i 's/pytest/pytest -rA/' tox.ini"
_BIN_TEST = """cat > bin/test <<'END'
#!/usr/bin/env python
import sys

import sympy

paths = [word for word in sys.argv[1:] if not word.startswith("-")]
sys.exit(not sympy.test(*paths, verbose="--verbose" in sys.argv, colors=False))
END
chmod +x bin/test"""

_RELEASES = {
    "django__django": {
        Release("django", "2.2", "3.6", _DJANGO): (11049, 11099, 11133, 11179),
    },
    "pallets__flask": {
        Release("flask", "2.0.0", "3.9", _FLASK_2_0): (4045,),
        Release("flask", "2.2.3", "3.11", _FLASK_2_2): (4992, 5063),
    },
    "psf__requests": {
        Release("requests", "2.27.0", "3.9", _REQUESTS, install="."): (6028,),
    },
    "pytest-dev__pytest": {
        Release("pytest", "4.5.0", "3.9", _PYTEST_4): (5262,),
        Release("pytest", "7.1.0", "3.9", _PYTEST): (10051,),
    },
    "sphinx-doc__sphinx": {
        Release("sphinx", "3.1.2", "3.9", _SPHINX, "-e .[test]", _TOX_REPORTS_ALL): (7975,),
        Release("sphinx", "4.0.2", "3.9", _SPHINX, "-e .[test]", _TOX_REPORTS_ALL): (9320,),
    },
    "sympy__sympy": {
        Release("sympy", "1.7", "3.9", _SYMPY, lacks=_BIN_TEST): (20590,),
        Release("sympy", "1.8", "3.9", _SYMPY, lacks=_BIN_TEST): (21847,),
        Release("sympy", "1.11", "3.9", _SYMPY, lacks=_BIN_TEST): (24152,),
    },
}
INSTANCES = {
    f"{repository}-{number}": release
    for repository, releases in _RELEASES.items()
    for release, numbers in releases.items()
    for number in numbers
}
IN_CI = ("pallets__flask-4045", "pytest-dev__pytest-10051")

_ACTIVATE = "source /opt/miniconda3/bin/activate && conda activate testbed"
_AS_ROOT = ("--owner=0", "--group=0")


def build(instance_id):
    """The dataset's row, pointed at an image that is built unless it is there."""
    release, row = INSTANCES[instance_id], _row(instance_id)
    with closing(docker.from_env(timeout=600)) as client:
        image = _layer(client, "base", _base)
        image = _layer(client, "python", _environment, image, release.python)
        image = _layer(client, "env", _packages, image, release.python, release.pins.split())
        script = _checkout_script(release, row["created_at"])
        image = _layer(client, instance_id, _checkout, image, release[:2], script, row["patch"])
        printed = client.containers.run(image, "git rev-parse HEAD^", network="none", remove=True)
    commit = printed.decode().strip()
    script = row["eval_script"].replace(row["base_commit"], commit)
    return row | {"image": image, "base_commit": commit, "eval_script": script}


def _row(instance_id):
    for name in ("verified", "lite"):
        path = SHARED / "data/datasets/swe_bench" / name / "test.parquet"
        table = pyarrow.parquet.read_table(path, filters=[("instance_id", "=", instance_id)])
        if table:
            return table.to_pylist()[0]
    raise KeyError(instance_id)


def _layer(client, name, make, *args):
    digest = hashlib.sha256(repr((inspect.getsource(make), args)).encode()).hexdigest()
    tag = f"{PREFIX}{name}:{digest[:12]}"
    if not client.api.images(tag):
        with tempfile.TemporaryDirectory() as folder:
            client.api.tag(make(client, Path(folder), *args), *tag.split(":"))
    return tag


def _commit(client, parent, folder, script):
    """Copy the folder to / and run the script. A Dockerfile would take seconds more a step."""
    container = client.containers.create(parent, ["bash", "-c", script], network="none")
    try:
        with tempfile.NamedTemporaryFile() as archive:
            _run("tar", "-cf", archive.name, *_AS_ROOT, "-C", folder, *os.listdir(folder))
            container.put_archive("/", archive)
        container.start()
        assert not container.wait()["StatusCode"], container.logs().decode()
        return container.commit(changes='CMD ["/bin/bash"]').id
    finally:
        container.remove(force=True)


def _run(*command):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert not done.returncode, done.stdout + done.stderr


def _conda(folder, prefix, *packages):
    packages = ["--override-channels", "--channel", "conda-forge", *packages]
    where = ["--prefix", f"{folder}{prefix}", "--relocate-prefix", prefix]
    _run("micromamba", "create", "--yes", *where, *packages)


def _download(folder, *args):
    _run(sys.executable, "-m", "pip", "download", "--no-deps", "--dest", folder, *args)


def _base(client, folder):
    archive = folder / "root.tar"
    options = [f"--dpkgopt=path-exclude=/usr/share/{name}/*" for name in ("doc", "locale/*", "man")]
    options += ["--variant=essential", "--include=git,locales,patch,tzdata"]
    _run("mmdebstrap", *options, "bookworm", archive)
    _conda(folder, "/opt/miniconda3", "conda")
    _run("tar", "-rf", archive, *_AS_ROOT, "-C", folder, "./opt/miniconda3")
    changes = [
        "ENV PATH=/opt/miniconda3/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
        # The evaluation scripts run `pip install`, offline. To pip, 0 here turns isolation off.
        "ENV TZ=Etc/UTC PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0",
        "WORKDIR /testbed",
    ]
    return json.loads(client.api.import_image(str(archive), changes=changes))["status"]


def _environment(client, folder, parent, python):
    _conda(folder, "/opt/miniconda3/envs/testbed", f"python={python}", "pip")
    return _commit(client, parent, folder, f"echo '{_ACTIVATE}' > /root/.bashrc")


def _packages(client, folder, parent, python, pins):
    target = ["--python-version", python, "--only-binary", ":all:"]
    target += [f"--platform=manylinux{year}_{platform.machine()}" for year in (2014, "_2_28")]
    _download(folder / "wheels", *target, *pins)
    script = f"{_ACTIVATE} && python -m pip install --no-deps /wheels/* && rm -r /wheels"
    return _commit(client, parent, folder, script)


def _checkout(client, folder, parent, release, script, patch):
    project, version = release
    _download(folder / "setup", "--no-binary", project, f"{project}=={version}")
    (folder / "setup/fix.diff").write_text(patch)
    return _commit(client, parent, folder, script)


def _checkout_script(release, date):
    """Like upstream's older images, it leaves the fix in the history, ahead of HEAD."""
    return f"""{_ACTIVATE}
set -ex
tar -xf /setup/*.tar.gz --strip-components=1 --no-same-owner
rm -rf PKG-INFO *.egg-info src/*.egg-info src/_pytest/_version.py
[ -e .gitignore ] || printf '%s\\n' '*.pyc' '*.egg-info' /build .tox > .gitignore
{release.lacks}
git config --global user.name SWE-bench
git config --global user.email setup@example.invalid
# A large commit starts a collection, which must not still be running at the next command.
git config --global gc.autoDetach false
# Fixed dates give each build the same base commit.
commit() {{ GIT_COMMITTER_DATE=$(date -Rd "$1") git commit -q --date "$(date -Rd "$1")" -m "$2"; }}
git init -q -b main
git add -A -f
commit '{date} - 1 day' 'Release {release.version}'
git tag {release.version}

git apply --index /setup/fix.diff
commit '{date} + 1 day' 'Fix the issue'
git branch later
git tag 99.0
git reset -q --hard HEAD^
git gc -q

{release.pre_install}
python -m pip install {release.install}
git commit -q --allow-empty -am SWE-bench
rm -r /setup
"""
