"""What the benchmarks share that ask for one function in a language with braces."""

import os
import re

from bench.core.errors import BenchError, InputError
from bench.core.meta import BenchmarkMeta
from bench.core.sandbox import Program, Sandbox
from bench.scorers.toolchains import Toolchain


class Language(Toolchain):
    """How an answer and its tests become a program that shows when the tests have passed."""

    compile: tuple[str, ...] = ()
    run: tuple[str, ...]
    stops: tuple[str, ...]
    """Where a base model's function ends."""
    example: tuple[str, str, str]
    """A stub, a right answer and tests, in the dataset's form."""

    def defines(self, code: str, stub: str) -> bool:
        """Whether `code` has the whole of the stub's function, and not only a body for it."""
        raise NotImplementedError

    def whole(self, stub: str, body: str) -> str:
        return stub + body

    def files(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        """`code` is a whole definition, although its last braces may still be open."""
        raise NotImplementedError

    def extract(self, reply: str, stub: str) -> str:
        """The last block that defines the stub's function, or else what could be its body."""
        codes = self.codes_in(reply)
        before = reply.partition("```")[0]
        if not codes or (_looks_like_code(before) and reply.lstrip("\r\n").startswith((" ", "\t"))):
            return before if _looks_like_code(before) else ""
        return next((code for code in reversed(codes) if self.defines(code, stub)), codes[0])

    def job(self, stub: str, code: str, tests: str, seconds: float, to_compile: float) -> Program:
        proof = os.urandom(16).hex()
        whole = code if self.defines(code, stub) else self.whole(stub, code)
        return Program(
            files=self.files(stub, whole, tests, proof),
            compile=self.compile,
            command=self.run,
            proof=proof,
            cpu_seconds=seconds,
            compile_seconds=to_compile,
        )

    def check(self, sandbox: Sandbox, seconds: float, to_compile: float) -> None:
        """Raise BenchError if a right program would fail there."""
        verdict = sandbox.run(self.job(*self.example, seconds, to_compile))
        if not verdict.passed:
            cause = verdict.details.get("traceback", "").strip().partition("\n")[0]
            raise BenchError(
                f"The sandbox fails a right {self.name} program: {verdict.explanation}"
                f"{cause and f' ({cause})'}. Check sandbox_config and the time limits. "
                f"An image of your own needs all that bench-{self.image} has."
            )


EXIT_AT_ONCE = {
    "javascript": "  process.exit(0);\n}",
    "cpp": "    exit(0);\n}",
    "java": "        System.exit(0);\n        throw new Error();\n    }\n}",
    "go": '    panic("nothing")\n}',
    "rust": "    std::process::exit(0)\n}",
}
"""A body that ends the process, with code 0 if that needs no import."""


def compile_seconds(meta: BenchmarkMeta) -> float:
    limit = meta.extra_params["compile_timeout"]
    if type(limit) not in (int, float) or not 0 < limit <= 3600:
        raise InputError(f"{meta.name}: compile_timeout must be seconds, as 30 is, not {limit!r}.")
    return float(limit)


def depth(plain: str) -> int:
    """How many braces are still open, in code that has no comments or literals."""
    return plain.count("{") - plain.count("}")


def ending_with(function: str, statement: str) -> str:
    return f"{function.rstrip().removesuffix('}')}\n{statement}\n}}\n"


def _looks_like_code(text: str) -> bool:
    return re.search(r"(?m)[;{}]\s*$|^(?:[^\S\n]+\n?|\n)return\b|\A\s* {2}\S", text) is not None
