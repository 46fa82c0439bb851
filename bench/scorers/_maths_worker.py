"""The process behind `maths.compare`: a JSON line in, a JSON line out."""

import faulthandler
import json
import logging
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any
from zlib import crc32

_MEMORY = 2 << 30
_DIGITS = 12


def _parse(latex: str) -> list[Any]:
    from math_verify import LatexExtractionConfig, parse

    # Only as LaTeX: the library's reader of plain expressions goes through eval().
    wanted = LatexExtractionConfig(boxed_match_priority=0)
    # Units are gone by now. The library would drop the `t` of `2t`, and any words at the end.
    steps = replace(wanted.normalization_config, units=False)
    wanted = replace(wanted, normalization_config=steps)
    found: list[Any] = parse(
        f"\\boxed{{{latex}}}", [wanted], extraction_mode="first_match", parsing_timeout=None
    )
    return found


def _compare(answer: str, gold: str) -> tuple[bool, str]:
    from math_verify import verify

    ours, theirs = _parse(answer), _parse(gold)
    is_equal = verify(theirs, ours, timeout_seconds=None)
    form = ""
    with suppress(Exception):  # SymPy raises all sorts, and the verdict stands without this.
        is_equal = is_equal or _are_equal_exactly(ours[0], theirs[0])
        is_equal = is_equal and not _differ_in_size(ours[0], theirs[0])
    with suppress(Exception):
        form = _form(_value(ours[0]) if _is_value(theirs[0]) else ours[0])
    return is_equal, form


def _exact(expression: Any) -> Any:
    import sympy

    decimals = expression.atoms(sympy.Float)
    return expression.xreplace({it: sympy.Rational(str(it)) for it in decimals}).doit()


def _are_equal_exactly(answer: Any, gold: Any) -> bool:
    """With each decimal as a fraction, so that `18^{0.5}` is `3\\sqrt{2}`."""
    import sympy
    from math_verify import verify

    both = [gold, answer]
    if not (all(isinstance(it, sympy.Expr) for it in both) and sympy.Tuple(*both).has(sympy.Float)):
        return False
    return bool(verify(*map(_exact, both), timeout_seconds=None))


def _is_value(parsed: Any) -> bool:
    return _value(parsed) is parsed or parsed.lhs.is_Symbol


def _value(parsed: Any) -> Any:
    """The 3 of `x = 3`."""
    import sympy

    return parsed.rhs if isinstance(parsed, sympy.Eq) else parsed


def _members(parsed: Any) -> list[Any] | None:
    import sympy

    if isinstance(parsed, sympy.Interval):
        return [parsed.start, parsed.end]
    if isinstance(parsed, sympy.MatrixBase):
        return list(parsed)
    is_collection = isinstance(parsed, sympy.Tuple | sympy.FiniteSet | sympy.Union)
    return list(parsed.args) if is_collection else None


def _numbers(parsed: Any) -> list[Any]:
    parsed = _value(parsed)
    if (members := _members(parsed)) is not None:
        return [number for member in members for number in _numbers(member)]
    return [parsed] if parsed.is_number else []


def _differ_in_size(answer: Any, gold: Any) -> bool:
    """The library rounds, and so finds any two tiny numbers equal."""
    import sympy

    ours, theirs = _numbers(answer), _numbers(gold)
    if len(ours) != len(theirs):
        return False
    tolerance = 1e-4 if any(number.has(sympy.Float) for number in ours + theirs) else 1e-25
    sizes = [number.doit().evalf(40) for number in ours]
    return any(
        size.is_finite and all(abs(other - size) > tolerance * abs(size) for other in sizes)
        for size in (number.doit().evalf(40) for number in theirs if number.doit() != 0)
    )


def _form(parsed: Any) -> str:
    """One text for all the ways to write a value."""
    import sympy

    if (members := _members(parsed)) is not None:
        forms = [_form(member) for member in members]
        if isinstance(parsed, sympy.Interval):
            left = "(" if parsed.left_open else "["
            right = ")" if parsed.right_open else "]"
            return f"{left}{', '.join(forms)}{right}"
        if isinstance(parsed, sympy.Set):
            return f"{{{', '.join(sorted(set(forms)))}}}"
        return f"({', '.join(forms)}){getattr(parsed, 'shape', '')}"
    if isinstance(parsed, sympy.Rel):
        parsed = parsed.reversed if parsed.rel_op in (">", ">=") else parsed
        sides = [_form(parsed.lhs), _form(parsed.rhs)]
        return f" {parsed.rel_op} ".join(sides if "<" in parsed.rel_op else sorted(sides))
    if not isinstance(parsed, sympy.Expr):
        return str(parsed)
    exact = _exact(parsed)
    if exact.is_Rational or exact.is_Symbol:
        return str(exact)
    # Expressions that are equal have the same value at any point. This one is no special point.
    point = {it: sympy.Rational(crc32(it.name.encode()), 2**31) for it in exact.free_symbols}
    value = exact.evalf(_DIGITS, subs=point)
    return f"f({', '.join(sorted(map(str, point)))}) = {value}" if point else str(value)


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
