"""UltraEval's post-processors, each of which cuts a reply down to its answer."""

import re
from collections.abc import Callable
from textwrap import indent

from bench.adapters.ultraeval import latex
from bench.reading.blocks import fenced_blocks
from bench.stats.likelihoods import mean_losses, total_losses

LOSSES = {"general_torch_ppl": total_losses, "general_torch_ppl_norm": mean_losses}
"""Those of `loglikelihood` tasks, which give each option a loss."""

_ANSWER_IS = re.compile("answer is|答案是")
_END_OF_SIGNATURE = re.compile(r":[ \t]*+(?:#[^\n]{0,1000}+)?\n")
_CONCLUDING = re.compile("final answer|therefore|thus|hence", re.IGNORECASE)


def _before(pattern: str, text: str) -> str:
    return re.split(pattern, text, maxsplit=1)[0]


def _letters(text: str, last: str) -> str:
    """The capitals from A to `last`, except those that start a word, such as `Answer`."""
    return "".join(re.findall(f"[A-{last}](?![a-z])", text))


def _exact_match(text: str) -> str:
    answer = _ANSWER_IS.split(_before("\n", text).lower())[-1]
    words = re.sub(r"[^\w\s]", "", _before("[.,]", answer)).split()
    return " ".join(word for word in words if word not in ("a", "an", "the"))


def _bbh(text: str) -> str:
    paragraph = _before("\n\n", text.strip())
    answer = _ANSWER_IS.split(paragraph)[-1].strip()
    return answer.rstrip(". ") if _ANSWER_IS.search(paragraph) else answer


def _theoremqa(text: str) -> str:
    stated = re.search(r"answer is (\S+)", text)
    return stated[1].strip(".,:;!?'\"") if stated else text.strip()


def _gsm8k(text: str) -> str:
    if marked := re.search(r"#### (-?[\d.,]+)", text):
        return marked[1].replace(",", "").rstrip(".")
    for sign in (">>", "="):
        if sign in text and (following := text.rpartition(sign)[2].split()):
            return following[0].strip("$").replace(",", "").rstrip(".")
    return next(filter(str.isdigit, reversed(text.split())), "")


def _math(text: str) -> str:
    sentences = (s for line in reversed(text.split("\n")) for s in re.split(r"\.(?!\d)", line))
    concluding = filter(_CONCLUDING.search, sentences)
    sentence = next(concluding, _before(r"\.(?!\d)", text))
    stated = sentence.rpartition("final answer is")[2]
    answer = latex.last_box(stated) or latex.last_formula(stated) or stated
    return latex.normalised(latex.without_words(answer))


def _cloze(text: str) -> str:
    text = re.split("The answer is therefore|答案是", text)[-1]
    if formula := latex.last_box(text) or latex.last_formula(text):
        return latex.normalised(formula.rpartition("=")[2].strip())
    if "=" in text:
        return latex.normalised(_before("\n", text.rpartition("=")[2].strip()).rstrip("."))
    numbers = re.findall(r"(?<!\d)\d++(?:\.\d++)?(?!\w)", text, re.ASCII)
    return latex.normalised(numbers[-1]) if numbers else ""


def _single_answer(text: str) -> str:
    stated = re.search("(?:answer is |答案是)(.*)", text)
    return (_letters(stated[1] if stated else "", "G") or _letters(text, "F"))[:1]


def _hellaswag(text: str) -> str:
    letter = re.search("[A-D](?![a-z])", text)
    return text[letter.start() :] if letter else text


def _multi_choice(text: str) -> str:
    _, mark, answer = text.partition("【答案】")
    return _letters(answer if mark else "".join(text.split())[-10:], "D")


def _multi_question(text: str) -> str:
    marked = re.findall(r"【答案】[\s:：]*([A-Z])", text)
    return f"{''.join(marked)}[SEP]{_letters(text, 'Z')}"


def _function_body(text: str) -> str:
    """From a chat model's reply, what goes under the signature in the prompt."""
    code = next((block.code for block in fenced_blocks(text)), text)
    if re.match(r"\s*(?:from|import|def) ", code):
        start = re.search(r"(?m)^def ", code)
        if end := start and _END_OF_SIGNATURE.search(code, start.end()):
            code = code[end.end() :]
    code = _before("\n\n\n", code).lstrip("\n")
    if code.startswith("    "):
        return code
    return f"    {code.lstrip()}" if code.startswith(" ") else indent(code, "    ")


def _until_next_problem(text: str) -> str:
    """The next one starts with triple quotes in the margin, where no docstring does."""
    start = re.search(r"(?m)^(?:def|class) ", text)
    cut = text.find('\n"""', start.end() if start else 0)
    return text if cut < 0 else text[:cut]


POSTPROCESSORS: dict[str, Callable[[str], str]] = {
    "general_torch": lambda text: text,
    "exact_match_post": _exact_match,
    "until_return_post": lambda text: _before("\n", text.strip()).strip(),
    "bbh_post": _bbh,
    "arithmetic_post": lambda text: text.rpartition("=")[2].strip(),
    "theoremqa_post": _theoremqa,
    "gsm8k_post": _gsm8k,
    "common_math_post": latex.normalised,
    "math_post": _math,
    "agieval_cloze_post": _cloze,
    "agieval_single_answer_post": _single_answer,
    "agieval_multiple_answer_post": lambda text: _letters(text, "F"),
    "hellaswag_post": _hellaswag,
    "gaokao_single_choice_post": lambda text: _letters(text, "D")[-1:],
    "gaokao_multi_choice_post": _multi_choice,
    "gaokao_multi_question_choice_post": _multi_question,
    "gaokao_five_out_of_seven_post": lambda text: _letters(text, "G")[:5],
    "humaneval_post": lambda text: _before(
        r"\n(?:(?:class|def|print|if)\b|[#@])|<\|endoftext\|>", text
    ),
    "humaneval_chatgpt": _function_body,
    "mbpp_post": lambda text: _before("\n\n", text),
    "new_mbpp_post": _until_next_problem,
}
