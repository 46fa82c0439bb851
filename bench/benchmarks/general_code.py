import json
import re
from typing import Any

from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json, Sample, as_messages
from bench.core.registry import register
from bench.core.rows import as_text
from bench.reading.code import defines, fenced
from bench.scorers.python import PythonScorer, stored_problem
from bench.scorers.python_problem import PythonProblem, is_python
from bench.solvers.one_call import generate

_FUNCTION = "Reply with Python code that defines {names}, in one ```python block."
_MODULE = "Reply with the whole Python module `solution`, in one ```python block."
_SCRIPT = (
    "Reply with a Python program that reads standard input and writes standard output, "
    "in one ```python block."
)

META = BenchmarkMeta(
    name="general_code",
    pretty_name="Your own code problems",
    description="Python problems from your file: functions with tests, or stdin/stdout cases.",
    tags=[Tags.CODING, Tags.CUSTOM],
    prompt_template="{question}\n\n{instruction}",
    completion_template="{question}",
    review_timeout=6,
    extra_params={"partial": False, "split": False},
    grading_params=["partial", "split"],
)


class GeneralCode(Dataset):
    def record_to_sample(self, record: Json) -> Sample:
        try:
            prompt, problem = _prompt(record), _problem(record)
        except ValueError as error:
            place = getattr(record, "place", "a row")
            raise InputError(f"{place}: {error}. Mend or remove the row.") from None
        solution = _text(record, "solution", "canonical_solution", "code")
        return Sample(input=prompt, target=solution, metadata=problem.metadata)

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        problem = stored_problem(sample)
        instruction = _SCRIPT if problem.cases else _MODULE
        if names := ", ".join(f"`{name}`" for name in problem.wanted_names):
            instruction = _FUNCTION.format(names=names)
        return {**super().prompt_values(sample), "instruction": instruction}

    def reference_reply(self, sample: Sample) -> str:
        solution = str(sample.target)
        return solution if not solution or solution.lstrip().startswith("```") else fenced(solution)


def _field(record: Json, *names: str) -> Any:
    return next((record[name] for name in names if record.get(name) not in (None, "", [])), None)


def _text(record: Json, *names: str) -> str:
    value = _field(record, *names)
    if isinstance(value, list | dict):
        raise ValueError(f"{names[0]} must be text")
    return as_text(value).replace("\r\n", "\n")


def _structure(value: Any) -> Any:
    """A table's cell holds a list or an object as JSON."""
    if isinstance(value, str) and re.match(r'\s*[\[{]\s*["\[\]{]', value):
        try:
            return json.loads(value, strict=False)
        except ValueError as error:
            raise ValueError(f"a field is not valid JSON ({error})") from None
    return value


def _prompt(record: Json) -> Any:
    request = record.get("responses_create_params") or {}  # NeMo Gym's layout.
    if messages := _structure(record.get("messages")) or request.get("input"):
        return as_messages(messages)
    if not (prompt := _text(record, "prompt", "question", "problem", "text")).strip():
        raise ValueError(f"there is no prompt, among the fields {', '.join(record)}")
    return prompt


def _problem(record: Json) -> PythonProblem:
    tests = _structure(_field(record, "tests", "test", "test_list")) or ""
    cases = _cases(record)
    if isinstance(tests, dict) or (
        isinstance(tests, list) and not all(type(t) is str for t in tests)
    ):
        raise ValueError("tests must be Python code; put inputs and outputs in `cases`")
    tests = "\n".join(tests) if isinstance(tests, list) else as_text(tests).replace("\r\n", "\n")
    setup = _text(record, "setup", "test_setup_code")
    name, prompt = _text(record, "entry_point").strip(), _text(record, "prompt", "question")
    one_process = _text(record, "one_process").strip().lower()
    if one_process not in ("", "true", "false", "1", "0"):
        raise ValueError(f"one_process must be true or false, not {one_process!r}")
    return PythonProblem.read(
        tests=f"{setup}\n{tests}" if setup and tests else tests,
        entry_point=name,
        stub=prompt if name and defines(prompt, name) and is_python(prompt) else "",
        one_process=one_process in ("true", "1"),
        cases=cases,
        checker=_text(record, "checker"),
        files=_structure(_field(record, "files")),
        # Many datasets have a column of this name that says `train` or `test`.
        split=_text(record, "split").strip().lower() in ("true", "1", "yes"),
    )


def _cases(record: Json) -> list[list[str]]:
    """From a list of cases, or from two lists, as APPS, TACO and NeMo Gym have them."""
    held = _structure(_field(record, "cases", "test_cases", "input_output"))
    held = held or (record.get("verifier_metadata") or {}).get("unit_tests") or record
    if isinstance(held, list):
        if not all(isinstance(case, dict) and {"input", "output"} <= case.keys() for case in held):
            raise ValueError('write each case as {"input": "...", "output": "..."}')
        return [[_stream(case["input"]), _stream(case["output"])] for case in held]
    if not isinstance(held, dict) or held.get("fn_name"):
        raise ValueError("cases must hold standard input and output; give a function `tests`")
    inputs, outputs = (_structure(held.get(name)) or [] for name in ("inputs", "outputs"))
    if not (isinstance(inputs, list) and isinstance(outputs, list) and len(inputs) == len(outputs)):
        raise ValueError("inputs and outputs must be two lists of the same length")
    return [
        [_stream(stdin), _stream(stdout)] for stdin, stdout in zip(inputs, outputs, strict=True)
    ]


def _stream(value: Any) -> str:
    """Text, a number, or a list of lines."""
    lines = value if isinstance(value, list) else [value]
    if not all(type(line) in (str, int, float) for line in lines):
        raise ValueError("a case's input and output must be text")
    return "\n".join(map(str, lines)).replace("\r\n", "\n")


def _scorer(context: Context) -> PythonScorer:
    options = context.meta.extra_params
    for name in ("partial", "split"):
        if options[name] not in (True, False):
            raise InputError(
                f"general_code: extra_params.{name} must be true or false, not {options[name]!r}."
            )
    return PythonScorer(context, partial=bool(options["partial"]), split=bool(options["split"]))


register(Benchmark(META, dataset=GeneralCode, solver=generate(), scorer=_scorer))
