"""Chooses the adapter for an eval's `class`."""

from bench.adapters.openai_evals.basic import FuzzyMatch, Includes, JsonMatch, Match, Template
from bench.adapters.openai_evals.classify import ModelBasedClassify
from bench.adapters.openai_evals.registry import Eval, Registry
from bench.core.adapter import DefaultDataAdapter

_TEMPLATES: dict[str, type[Template]] = {
    "evals.elsuite.basic.match:Match": Match,
    "evals.elsuite.basic.includes:Includes": Includes,
    "evals.elsuite.basic.fuzzy_match:FuzzyMatch": FuzzyMatch,
    "evals.elsuite.basic.json_match:JsonMatch": JsonMatch,
    "evals.elsuite.modelgraded.classify:ModelBasedClassify": ModelBasedClassify,
}


def adapter_for(found: Eval, registry: Registry) -> type[DefaultDataAdapter]:
    entry = found.entry
    name = entry.value.get("class") or entry.value.get("cls")
    if str(name) not in _TEMPLATES:
        cause = f"bench does not implement {name}" if name else "this key is missing"
        raise entry.fault("class", f"{cause}. Use one of: {', '.join(_TEMPLATES)}.")
    return _TEMPLATES[name].configured(found, registry)
