"""Gives one spelling to LaTeX answers that UltraEval's maths tasks take for the same."""

import re

_DECORATION = re.compile(r"\n|\\!|\\left|\\right|\^\{\\circ\}|\^\\circ|\\\$|\\%")
_ARGUMENT = r"(\{[^{}]*\}|[^{\\])"
_BOX = re.compile(r"\\(?:boxed|fbox)\s*\{")
_WRAPPED = re.compile(r"\\(?:text|textbf|mbox|mathrm|overline)\{([^{}]*)\}")
_UNIT = re.compile(
    r"\b(?:an? |(?:square|units|degrees|dollars|cents|ways|points|digits|integers|students|hours"
    r"|minutes|inches|feet|ft|meters|cm|km|mph|pounds)\b(?:\}?\^[23](?=\$|\}|$))?)"
)


def normalised(text: str) -> str:
    text = _DECORATION.sub("", text.replace("\\\\", "\\"))
    text = re.sub(r"\\[dt]frac", r"\\frac", text).partition("\\text{ ")[0]
    text = re.sub(r"(?:^|(?<=[ {]))\.", "0.", text)
    text = re.sub(r"^[^=]{0,2}=(?=[^=]*$)", "", text).replace(" ", "")
    text = re.sub(r"\\sqrt([^{\[\\])", r"\\sqrt{\1}", text)
    text = re.sub(rf"\\frac{_ARGUMENT}{_ARGUMENT}", _braced_fraction, text)
    return re.sub(r"^(-?\d+)/(\d+)$", r"\\frac{\1}{\2}", "1/2" if text == "0.5" else text)


def _braced_fraction(found: re.Match[str]) -> str:
    return "\\frac" + "".join(part if "{" in part else f"{{{part}}}" for part in found.groups())


def without_words(text: str) -> str:
    """Less units, text wrappers and the separators in a large number."""
    text = _UNIT.sub("", _WRAPPED.sub(r"\1", text))
    text = re.sub(r'\{,\}|,\\!|\\[;$ ]|\\l?dots|["$\s]', "", text)
    return text.replace(",", "") if text.replace(",", "").isdigit() else text


def last_box(text: str) -> str | None:
    starts = [box.end() for box in _BOX.finditer(text)]
    if not starts:
        return None
    depth = 1
    for brace in re.compile("[{}]").finditer(text, starts[-1]):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return text[starts[-1] : brace.start()]
    return None


def last_formula(text: str) -> str | None:
    """What the last pair of dollar signs holds."""
    formulas: list[str] = re.findall(r"(?<!\\)\$((?:\\.|[^$\\\n])++)\$", text)
    return formulas[-1] if formulas else None
