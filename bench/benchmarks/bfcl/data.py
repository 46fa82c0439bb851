"""Where BFCL's files are published, and how its first release differs."""

import re
from pathlib import Path

from bench.core.errors import InputError
from bench.core.meta import DataFile, github
from bench.core.records import Json
from bench.core.rows import Row

_COMMIT = "6ea57973c7a6097fd7c5915698c54c17c5b1b6c8"
_FOLDER = "berkeley-function-call-leaderboard/bfcl_eval/data"
_HASHES = {
    "simple": (
        "82dd63ba502eb2520c6b5d1d9a5c4b590e03ff261565175561f6228a367d1991",
        "90cd5bc653690ee8e459b5b3f3fc9458606f7f3fcbf795bb51b7dc581f8c86dc",
    ),
    "multiple": (
        "aef168155ebd74b7ac2401198b201343bc7d16d7a3d7e0d4e6d8ee82c6969b2a",
        "244e00ce9395df948bcafc7bee64e8f9c87ef70887587d83cae45b13699f3047",
    ),
    "parallel": (
        "19f51a82eff42e5d62541aa500115a056eb78f437c2ba1f10415fd7c8e5dda84",
        "8a6aa19c1adddc6a5a2f7e40f9dbf30cc7e95815e7b830c90589ab318229e0f0",
    ),
    "parallel_multiple": (
        "8863ea8433239f55c5f016154cf0830853c89f693c6ea270396a2fa121960579",
        "5ebf24f458c1f16300c05505d83d6f0a1b68b79be273a033febd0d4f840507e3",
    ),
    "irrelevance": ("2b6ed4c2e992cdcf5f1678a701851f944bef7550ee026ed1ddb89efed5be01a6",),
}
_LIVE_HASHES = {
    "live_simple": (
        "1af2ac87dca47556db7b7e37e51e28b459a38b594e3c7b3c792b4903598ca0c4",
        "fec9cfa9744a936f9126981e85a2023da1e63e273eafebc81923a1162fad70ce",
    ),
    "live_multiple": (
        "fd8ccfad4d911420d0e3341dbe2fff77d1d341da934248b9bb2bda24ab3a10c8",
        "97e90d59c5bd76c55a2920ce93e5566e9046307d3f558578f085f9d3a56c3084",
    ),
    "live_parallel": (
        "6c26e9fdc3350cf596e6d1ea9c179cbff834761bccf562f4141ed29a839ca421",
        "8a9f189ff0e832ebbbbdade1fd95a7dbcc67406e9177df3f0aad76f59ab00350",
    ),
    "live_parallel_multiple": (
        "21d4b9319c1faac431e22757b367ea28917fe467364c3a4b17f16ec06d4f6e79",
        "f5b5f360556c5feb51db46fb9f56ee4b304f4b45b161599bbb14161c98a2873f",
    ),
    "live_irrelevance": ("6559fda2beaceb609a2cd2e504c65b4a56cb448e1ef88fddfd199e163d163349",),
    "live_relevance": ("e03f9e241657a137cba48a89ee12f47bf3fcb7e4f6274263e9c699a0c974203a",),
}
NON_LIVE = list(_HASHES)
LIVE = list(_LIVE_HASHES)
GROUPS = {"live": LIVE, "non_live": NON_LIVE}
"""Names in `subset_list` that stand for several subsets."""
WITHOUT_ANSWERS = ("irrelevance", "live_irrelevance", "live_relevance")
_RENAMED = {"relevance": "irrelevance"}
_ANY_RELEASE = re.compile(
    r"(?:BFCL_v\d+|gorilla_openfunctions_v1_test)_(\w+?)(_python|_function)?\."
)


def answers_name(questions: str) -> str:
    return f"possible_answer/{questions.removesuffix('.gz')}"


def _files(subset: str, hashes: tuple[str, ...]) -> list[DataFile]:
    questions = f"BFCL_v4_{subset}{'_python' * (subset == 'simple')}.json"
    return [
        DataFile(name, github("ShishirPatil/gorilla", _COMMIT, f"{_FOLDER}/{name}"), digest, subset)
        for name, digest in zip((questions, answers_name(questions)), hashes, strict=False)
    ]


FILES = [file for item in (_HASHES | _LIVE_HASHES).items() for file in _files(*item)]


def ungrouped(names: list[str]) -> list[str]:
    return list(dict.fromkeys(subset for name in names for subset in GROUPS.get(name, [name])))


def question_files(folder: Path) -> dict[str, Path]:
    """By subset, those in a folder of any release."""
    found = ((_ANY_RELEASE.match(path.name), path) for path in sorted(folder.glob("*.json*")))
    by_name = {_RENAMED.get(name[1], name[1]): path for name, path in found if name}
    return {subset: by_name[subset] for subset in NON_LIVE + LIVE if subset in by_name}


def expected_calls(answer: Row, names: set[str]) -> list[Json]:
    """The first release keeps calls in one object, and numbers a name that it needs twice."""
    truth, calls = answer.get("ground_truth"), []
    for entry in truth if isinstance(truth, list) else [truth]:
        if not (isinstance(entry, dict) and all(map(_lists_values, entry.values()))):
            raise InputError(
                f"{answer.place}: ground_truth must be like "
                '[{"FUNCTION": {"PARAMETER": [VALUE, ...]}}]. Mend it.'
            )
        for name, arguments in entry.items():
            name = name if name in names else re.sub(r"[_ ]?\d+$", "", name)
            if len(names) == 1:  # Upstream then goes by the question, and one answer needs that.
                [name] = names
            elif name not in names:
                raise InputError(
                    f"{answer.place}: the answer calls {name}, which its question lacks. Mend it."
                )
            calls.append({name: arguments})
    return calls


def _lists_values(arguments: object) -> bool:
    return isinstance(arguments, dict) and all(isinstance(v, list) for v in arguments.values())
