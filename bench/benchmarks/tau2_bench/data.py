"""Where tau2-bench's files are published."""

from bench.core.context import Context
from bench.core.meta import DataFile, github
from bench.datasets.files import open_text

GUIDELINES = "user_simulator/simulation_guidelines.md"

_COMMIT = "a2c024725189473d2d7cea3a5cfdbcc67478e41f"
_HASHES = {
    "retail/tasks.json": "8e03ebce7901bd6218e7a7dc3105faa9324091a68058f7fe61c65262868812e8",
    "retail/db.json": "413a65160adbdb5fde0ffc0015c49b6d70250b10c18128de169b597af7766765",
    "retail/policy.md": "2c9652afbce57d6e087768d37cda64d31c53d50b3e3225cfdb791bac66466467",
    "airline/tasks.json": "ccd8ba737b4cc371415af70151187788f728d6108d0916e73bb4317b40542052",
    "airline/db.json": "",
    "airline/policy.md": "10dc0525421521208be39cee235bba84a16e2bcba9899eb93d92cd81d2f62fc4",
    GUIDELINES: "740a29dfa64d7bc08eea3bf7493575b914a63f744acbaf7f199ee07eddaf72d3",
}


def _file(name: str) -> DataFile:
    path = f"data/tau2/{name}" if name == GUIDELINES else f"data/tau2/domains/{name}"
    subset = None if name == GUIDELINES else name.partition("/")[0]
    return DataFile(
        name, github("sierra-research/tau2-bench", _COMMIT, path), _HASHES[name], subset
    )


FILES = list(map(_file, _HASHES))


def read_text(context: Context, name: str) -> str:
    with open_text(context.data.path(context.meta, name)) as file:
        return file.read()
