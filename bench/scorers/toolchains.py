"""How a contest judge builds and runs a program, in each language besides Python."""

import re
from itertools import product
from typing import NamedTuple

from bench.reading.blocks import fenced_blocks, marked_up_blocks

PYTHON = "python"

# A comment need not close, and no escaped quote opens a text. Or else a reply that is full of
# either would take quadratic time.
COMMENTS = r"//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)"
_COMMENTS_AND_LITERALS = re.compile(
    rf"""{COMMENTS}|(?<!\\)"(?:\\.|[^"\\])*+"|'(?:\\[^']*|\\'|[^'\\])'""", re.DOTALL
)
_SENTENCE = re.compile(r"\s*|[A-Z][a-z']*[ ,!.:][^;{}=]*(?<=[.:!?])\s*")
_MARKUP = re.compile(r"```|~~~|</(?:think\w*|code)>|^\s*<(?:think\w*|code)\b", re.MULTILINE)
_LARGEST_STACK_MB = 512
_DEEPEST_CLASS = 20


class Steps(NamedTuple):
    source: str
    """The name of the program's file."""
    compile: tuple[str, ...]
    run: tuple[str, ...]


class Toolchain:
    name: str
    image: str
    """Its folder in images/, its name as a `language`, and its tag on a fenced block."""
    other_tags: tuple[str, ...] = ()
    own_files: tuple[str, ...] = ()
    """What bench writes beside a problem's `files`."""
    commands: tuple[str, ...]
    """What the sandbox must have."""
    signs: tuple[str, ...]
    """Patterns for what only a whole program has, the surest first."""
    does_nothing: str
    comments_and_literals = _COMMENTS_AND_LITERALS

    def steps(self, code: str, memory_bytes: int) -> Steps:
        raise NotImplementedError

    def codes_in(self, reply: str) -> list[str]:
        """The fenced blocks that could be in this language."""
        blocks, tags = fenced_blocks(reply), (self.image, *self.other_tags, "")
        return [b.code for b in blocks if b.language in tags] or [b.code for b in blocks]

    def program_in(self, reply: str) -> str:
        """The last whole program, since samples of input and output often follow it."""
        codes = self.codes_in(reply) or [block.code for block in marked_up_blocks(reply)]
        # A sample of output has no tag, and must not hide a program with an unusual one.
        others = [b.code for b in fenced_blocks(reply) if b.language not in _SPELLINGS]
        for candidates, sign in product((codes or [without_sentences(reply)], others), self.signs):
            for code in reversed(candidates):
                if re.search(sign, self.comments_and_literals.sub("", code)):
                    return code
        return codes[-1] if codes else ""

    def is_bare_code(self, text: str) -> bool:
        """Whether it is a program as it stands, with any markup only in its comments and texts."""
        plain = self.comments_and_literals.sub("", text)
        has_sign = any(re.search(sign, plain) for sign in self.signs)
        return has_sign and not _MARKUP.search(plain) and without_sentences(text) == text


class Cpp(Toolchain):
    name, image, other_tags = "C++", "cpp", ("c++", "cc", "cxx")
    commands = ("g++",)
    own_files = ("main.cpp", "main")
    signs = (r"\bmain\s*\(",)
    does_nothing = "int main() {}"

    def steps(self, code: str, memory_bytes: int) -> Steps:
        # The image has a precompiled header for these.
        options = ("-std=gnu++20", "-O2", "-DONLINE_JUDGE", "-w", "-pipe")
        return Steps("main.cpp", ("g++", *options, "-o", "main", "main.cpp"), ("./main",))


class Java(Toolchain):
    name, image = "Java", "java"
    commands = ("javac", "java")
    own_files = ("Main.java",)
    signs = (r"\bvoid\s+main\s*\(",)
    does_nothing = "class Main { public static void main(String[] args) {} }"

    SMALL = ("-XX:+UseSerialGC", "-XX:-UsePerfData")
    SMALL_AND_BRIEF = ("-Xmx1g", *SMALL, "-XX:TieredStopAtLevel=1")
    JAVAC = ("javac", *(f"-J{o}" for o in SMALL_AND_BRIEF), "-proc:none", "-encoding", "UTF-8")
    _PARTS = re.compile(
        r"(?<![\w$.])(?:class|interface|enum|record)\s+(?P<type>[\w$]+)"
        r"|\b(?P<main>void\s+main\s*\(\s*(?:final\s+)?[\w.]*String\b)|\bpublic\b|[{};]"
    )

    def steps(self, code: str, memory_bytes: int) -> Steps:
        public, main = self._classes(code := bare(code))
        package = "".join(re.findall(r"\A\s*package\s+([\w.]+)\s*;", code))
        limits = (f"-Xmx{_heap_mb(memory_bytes)}m", f"-Xss{_stack_mb(memory_bytes)}m")
        run = ("java", *limits, *self.SMALL, "-DONLINE_JUDGE=true", f"{package}.{main}".lstrip("."))
        return Steps(f"{public}.java", (*self.JAVAC, "-d", ".", f"{public}.java"), run)

    def _classes(self, code: str) -> tuple[str, str]:
        """The public class, after which the file must be named, and the one that has `main`."""
        public, declared, is_public = "Main", "", False
        around: list[str] = []
        mains = []
        for part in self._PARTS.finditer(code):
            if part["type"]:
                declared = part["type"]
                public = declared if is_public and not around else public
            elif part["main"]:
                mains.append("$".join(around[:_DEEPEST_CLASS]))
            elif part[0] == "public":
                is_public = True
            else:
                if part[0] == "{":
                    around.append(declared)
                elif part[0] == "}":
                    del around[-1:]
                declared, is_public = "", False
        return public, public if public in mains or not mains else mains[0]


class JavaScript(Toolchain):
    name, image, other_tags = "JavaScript", "javascript", ("js", "node", "nodejs", "node.js")
    commands = ("node",)
    own_files = ("main.js", "main.mjs")
    signs = (r"\b(?:stdin|readFileSync|readSync)\b", r"\b(?:console|stdout|write(?:File)?Sync)\b")
    does_nothing = "process.exit(0);"
    comments_and_literals = re.compile(
        rf"""{COMMENTS}|(?<!\\)(?:"(?:\\.|[^"\\\n])*+"|'(?:\\.|[^'\\\n])*+')"""
    )

    def steps(self, code: str, memory_bytes: int) -> Steps:
        is_module = re.search(r"(?m)^[ \t]*(?:import|export)(?:\s+[\w$]|\s*[{*])", bare(code))
        source = "main.mjs" if is_module else "main.js"
        stack, heap = _stack_mb(memory_bytes) << 10, _heap_mb(memory_bytes)
        limits = (f"--stack-size={stack}", f"--max-old-space-size={heap}")
        return Steps(source, (), ("node", *limits, source))


class Go(Toolchain):
    name, image, other_tags = "Go", "go", ("golang",)
    commands = ("go",)
    own_files = ("main.go", "main")
    signs = (r"\bfunc\s+main\s*\(",)
    does_nothing = "package main\n\nfunc main() {}"

    def steps(self, code: str, memory_bytes: int) -> Steps:
        command = ("go", "build", "-ldflags=-s -w", "-o", "main", "main.go")
        return Steps("main.go", command, ("./main",))


class Rust(Toolchain):
    name, image, other_tags = "Rust", "rust", ("rs",)
    commands = ("rustc",)
    own_files = ("main.rs", "main")
    signs = (r"\bfn\s+main\s*\(",)
    does_nothing = "fn main() {}"

    def steps(self, code: str, memory_bytes: int) -> Steps:
        options = ("--edition=2021", "-O", "--cap-lints=allow", "-Cstrip=symbols")
        return Steps("main.rs", ("rustc", *options, "-o", "main", "main.rs"), ("./main",))


TOOLCHAINS = {each.image: each for each in (Cpp(), Java(), JavaScript(), Go(), Rust())}
_SPELLINGS = {
    **dict.fromkeys(("", "py", PYTHON, "pypy", "cpython"), PYTHON),
    **{tag: each.image for each in TOOLCHAINS.values() for tag in (each.image, *each.other_tags)},
    "g++": "cpp",
}


def language_named(spelling: str) -> str:
    """Also from such as `C++17` and `Python 3`. Raises ValueError for any other language."""
    name = re.sub(r"(?<=[a-z+])[\s-]*\d[\d.]*$", "", spelling.strip().lower())
    if name not in _SPELLINGS:
        known = ", ".join([PYTHON, *TOOLCHAINS])
        raise ValueError(f"language must be one of {known}, and not {spelling[:40]!r}")
    return _SPELLINGS[name]


def bare(code: str) -> str:
    """Code with braces, less its comments and its literals of text."""
    return _COMMENTS_AND_LITERALS.sub("", code)


def without_sentences(text: str) -> str:
    """Less those that come before and after the code."""
    lines = text.split("\n")
    code = [number for number, line in enumerate(lines) if not _SENTENCE.fullmatch(line)]
    kept = "\n".join(lines[code[0] : code[-1] + 1]) if code else ""
    return text if kept.strip() == text.strip() else kept


def _heap_mb(memory_bytes: int) -> int:
    return max(memory_bytes >> 20, 32) * 7 // 8


def _stack_mb(memory_bytes: int) -> int:
    """Half of what the sandbox gives a main thread, so that the runtime sees an overflow first."""
    return min(memory_bytes >> 21, _LARGEST_STACK_MB)
