"""The process behind `maths.compare`: a JSON line in, a JSON line out."""

import faulthandler
import json
import logging
import re
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any

_MEMORY = 2 << 30
# The library drops these from the end of any answer as units, and so finds `2t` equal to `2`.
_LAST_VARIABLES = re.compile(r"[\d}\s](?:ab|bc|[cdghlmost])s?\s*$")
_QUANTITY = re.compile(r"[-\d.,]+(?P<gap>\s*)[ghlms]\s*")


def _ends_in_variable(latex: str, *, may_glue_unit: bool) -> bool:
    quantity = _QUANTITY.fullmatch(latex)
    is_unit = quantity and (quantity["gap"] or may_glue_unit)
    return bool(_LAST_VARIABLES.search(latex) and not is_unit)


def _parse(latex: str, *, keep_ending: bool) -> list[Any]:
    from math_verify import LatexExtractionConfig, parse

    # Only as LaTeX: the library's reader of plain expressions goes through eval().
    wanted = LatexExtractionConfig(boxed_match_priority=0)
    if keep_ending:
        steps = replace(wanted.normalization_config, units=False)
        wanted = replace(wanted, normalization_config=steps)
    found: list[Any] = parse(
        f"\\boxed{{{latex}}}", [wanted], extraction_mode="first_match", parsing_timeout=None
    )
    return found


def _number(parsed: list[Any]) -> Any:
    import sympy

    is_plain = parsed and isinstance(parsed[0], sympy.Expr) and parsed[0].is_number
    return parsed[0] if is_plain and not parsed[0].has(sympy.UnevaluatedExpr) else None


def _compare(answer: str, gold: str) -> tuple[bool, str]:
    import sympy
    from math_verify import verify

    is_algebra = _ends_in_variable(gold, may_glue_unit=False)
    theirs = _parse(gold, keep_ending=is_algebra)
    ours = _parse(answer, keep_ending=is_algebra or _ends_in_variable(answer, may_glue_unit=True))
    is_equal = verify(theirs, ours, timeout_seconds=None)
    form = ""
    with suppress(Exception):  # SymPy raises all sorts, and the verdict stands without this.
        form, mine, other = str(ours[0]), _number(ours), _number(theirs)
        if is_equal and mine is not None and other is not None:
            # The library rounds, and so finds any two tiny numbers equal.
            tolerance = 1e-4 if mine.has(sympy.Float) or other.has(sympy.Float) else 1e-25
            a, b = mine.evalf(40), other.evalf(40)
            if a.is_finite and b.is_finite and other.doit() != 0:
                is_equal = bool(abs(a - b) <= tolerance * abs(b))
        if mine is not None and not is_equal:
            exact = mine.doit()
            form = str(exact if exact.is_Rational else mine.evalf(12))
    return is_equal, form


def _end_after(seconds: float) -> None:
    """End the process even in the middle of a C loop, unless called again with 0."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, seconds)
    elif seconds:  # Windows has no timer of CPU time. This one prints "Timeout" first.
        faulthandler.dump_traceback_later(4 * seconds, file=sys.stdout, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def main() -> None:
    logging.disable()
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    try:
        _compare("\\frac{x}{2}", "0.5x")  # Imports and warms up, on nobody's time.
    except Exception as error:
        print(f"{type(error).__name__}: {error}")
        return
    print("ready", flush=True)
    for line in sys.stdin:
        answer, gold, seconds = json.loads(line)
        _end_after(seconds)
        verdict = _compare(answer, gold)
        _end_after(0)
        print(json.dumps(verdict), flush=True)


if __name__ == "__main__":
    main()
