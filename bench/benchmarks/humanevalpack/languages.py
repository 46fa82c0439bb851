"""How HumanEvalPack's answers and tests become programs, in each language besides Python."""

import re
from dataclasses import replace

from bench.benchmarks import _languages
from bench.benchmarks._languages import depth, ending_with
from bench.benchmarks.humanevalpack import outline
from bench.benchmarks.humanevalpack.outline import Function
from bench.core.sandbox import Program
from bench.reading import javascript
from bench.reading.blocks import marked_up_blocks
from bench.scorers import toolchains
from bench.scorers.toolchains import COMMENTS

# No quote that is escaped starts a search, or a line full of them would take quadratic time.
_TEXT = r'(?<!\\)"(?:\\[\s\S]|[^"\\\n])*"'
_CHARACTER = r"'(?:\\[^\n][^'\n]{0,8}|[^'\\\n])'"
_IN_BRACKETS = r"\((?:[^;{}()]|\((?:[^;{}()]|\([^;{}()]*+\))*\))*\)"
# A type and a name, with no more before them in their statement. Then parameters and a brace.
_TYPED_HEADING = re.compile(
    r"(?:^|(?<=[{};]))[ \t]*+(?!(?:else|return|new)\b)[\w<@][^;(){}=\n#]{0,200}?[\s&*>]"
    r"(?!(?:if|for|while|switch|catch)\b)(?P<name>\w++)"
    rf"(?=\s*+(?:{_IN_BRACKETS}[^;(){{}}]*+){{1,3}}\{{)",
    re.MULTILINE,
)
_MOST_HELPER_BLOCKS = 20


class Language(_languages.Language):
    """The last function of a stub is the one to write, and any others are its helpers."""

    not_code = re.compile(f"{COMMENTS}|{_TEXT}|{_CHARACTER}")
    heading = _TYPED_HEADING
    nesting = 0
    """How many braces are around a function."""

    def program(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        """The files, for code that has its helpers and lacks only the stub's imports."""
        raise NotImplementedError

    def plain(self, code: str) -> str:
        return outline.masked(code, self.not_code)

    def functions(self, code: str) -> list[Function]:
        return outline.functions(self.plain(code), self.heading, self.nesting)

    def wanted(self, stub: str) -> Function:
        if not (functions := self.functions(stub)):
            raise ValueError(f"its prompt or its declaration opens no {self.name} function")
        return functions[-1]

    def extract(self, reply: str, stub: str) -> str:
        if not self.codes_in(reply):
            codes = [block.code for block in marked_up_blocks(reply)]
            for code in reversed(codes or [toolchains.without_sentences(reply)]):
                if self.defines(code, stub):
                    return code
        return self._with_helper_blocks(super().extract(reply, stub), reply, stub)

    def _with_helper_blocks(self, code: str, reply: str, stub: str) -> str:
        """A reply may give a helper a block of its own. The last draft of it counts."""
        if not self.defines(code, stub):
            return code
        for block in reversed(self.codes_in(reply)[-_MOST_HELPER_BLOCKS:]):
            if block == code:
                continue
            known = {each.name for each in self.functions(stub) + self.functions(code)}
            names = {each.name for each in self.functions(block)}
            called = re.findall(r"(?<![\w.])(\w+)\s*\(", self.plain(code))
            is_example = self.wanted(stub).name in re.findall(r"\w+", self.plain(block))
            if names.isdisjoint(known) and not names.isdisjoint(called) and not is_example:
                code = self.with_helpers(stub, code, block)
        return code

    def without_examples(self, code: str, stub: str) -> str:
        """In a compiled language they are in a `main` or in tests, and these are never run."""
        return code

    def defines(self, code: str, stub: str) -> bool:
        return self.wanted(stub).name in (function.name for function in self.functions(code))

    def whole(self, stub: str, body: str) -> str:
        """What a base model writes after the function stays only if the function uses it."""
        wanted = self.wanted(stub)
        code = stub[wanted.start :] + body
        plain = self.plain(code)
        end = outline.block_end(plain, wanted.body - wanted.start)
        outer_end = outline.block_end(plain, end)  # In Java, that of the class.
        ends = [after for after, level in outline.closings(plain[:outer_end], end) if level == 0]
        rest = plain[end : max(ends, default=end)]
        names = {function.name for function in self.functions(rest)} - {wanted.name}
        names.update(re.findall(r"\b(?:struct|enum|class|type)\s+(\w+)", rest))
        is_used = not names.isdisjoint(re.findall(r"\w+", plain[:end]))
        return code[: end + len(rest)] if is_used else code[:end]

    def files(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        code += "\n}" * min(depth(self.plain(code)), 1 + self.nesting)
        own = {function.name for function in self.functions(code)}
        helpers = ""
        for name, start, _, end in self.functions(stub)[:-1]:
            helpers += "" if name in own else f"{stub[start:end]}\n"
            if re.search(rf"\b{name}\(", tests):  # They get a copy that the answer cannot replace.
                helpers += _renamed(stub[start:end], name, f"{name}ForTests") + "\n"
                tests = _renamed(tests, name, f"{name}ForTests")
        return self.program(stub, self.with_helpers(stub, code, helpers), tests, proof)

    def with_helpers(self, stub: str, code: str, helpers: str) -> str:
        return helpers + code


class JavaScript(Language, toolchains.JavaScript):
    run = ("node", "--random-seed=1", "main.js")
    stops = ("\n/*", "\nconst test", "\nconsole.", "\n```")
    example = ("const one = () => {\n", "return 1\n}", "console.assert(one() === 1)")
    not_code = javascript.NOT_CODE
    heading = re.compile(
        r"\b(?:(?:async\s+)?function\s+|(?:const|let|var)\s+"
        r"(?=\w+\s*=\s*(?:async\b|function\b|\w+\s*=>|(?:\w+\()?\([^;]{0,400}?\)\s*=>)))(?P<name>\w+)"
    )

    # console.assert only prints, so the tests get one that throws, out of the answer's reach.
    # Debian has no js-md5, which one reference solution requires: Node's own MD5 stands in.
    _MAIN = """\
"use strict";
const fs = require("fs"), vm = require("vm"), write = fs.writeSync;
const [answer, tests] = ["answer.js", "tests.js"].map((name) => fs.readFileSync(name, "utf8"));
for (const name of ["answer.js", "tests.js", "main.js"]) fs.unlinkSync(name);
const md5 = (text) => require("crypto").createHash("md5").update(text).digest("hex");
md5.hex = md5.md5 = md5;
const assert = (holds) => {
  if ("toJSON" in []) throw new Error("the answer has changed how arrays are compared");
  if (!holds) throw new Error("an assertion failed");
};
const copy = (object) => Object.create(null, Object.getOwnPropertyDescriptors(object));
const given = [{ assert, log: console.log }, copy(JSON), copy(Math)];
const compile = (filename, code, ...names) => vm.compileFunction(code, names, { filename });
const runTests = compile("tests.js", tests, "console", "JSON", "Math", "NAMES");
const define = compile("answer.js", answer + "\\n;return [NAMES]", "require", "module", "exports");
const forAnswer = (name) => (name === "js-md5" ? md5 : require(name));
runTests(...given, ...define(forAnswer, { exports: {} }, {}));
write(1, "PROOF");
"""

    def without_examples(self, code: str, stub: str) -> str:
        return javascript.without_examples(code, self.wanted(stub).name)

    def program(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        names = [self.wanted(stub).name, *sorted(set(re.findall(r"\w+ForTests\b", tests)))]
        main = self._MAIN.replace("PROOF", proof).replace('"NAMES"', repr(names)[1:-1])
        files = {"answer.js": _as_script(code), "tests.js": tests}
        return {"main.js": main.replace("NAMES", ", ".join(names)), **files}


class Cpp(Language, toolchains.Cpp):
    compile = ("g++", "-std=c++17", "-w", "-pipe", "-o", "from_cpp", "main.cpp")
    run = ("./from_cpp",)
    stops = ("\n/*", "\nint main", "\n#undef", "\n```")
    example = (
        "#include<boost/any.hpp>\n#include<openssl/md5.h>\nboost::any one(){\n",
        "MD5_CTX hash;\nreturn MD5_Init(&hash);\n}",
        "#include<assert.h>\nint main(){\nassert(boost::any_cast<int>(one()) == 1);\n}",
    )

    def job(self, stub: str, code: str, tests: str, seconds: float, to_compile: float) -> Program:
        job = super().job(stub, code, tests, seconds, to_compile)
        return replace(job, compile=(*job.compile, "-lcrypto")) if "openssl" in stub + code else job

    def _with_string_arguments(self, stub: str, code: str, tests: str) -> str:
        """A bare literal would call the C library's function of that name, such as `strlen`."""
        name, plain = self.wanted(stub).name, self.plain(code)
        headings = [plain[f.start : f.body] for f in self.functions(code) if f.name == name]
        parameters = " ".join(heading.partition("(")[2] for heading in headings)
        if "string" not in parameters or re.search(r"\bchar\b", parameters):
            return tests
        calls = rf"\b{name}\s*\((?:\s*{_TEXT}\s*,)*\s*{_TEXT}\s*\)"
        return re.sub(calls, lambda call: re.sub(_TEXT, r"std::string(\g<0>)", call[0]), tests)

    def program(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        tests = self._with_string_arguments(stub, code, tests)
        # An answer may repeat the tests, with their `main` and their helpers.
        taken = [function.name for function in self.functions(tests)]
        macros = [*taken, *re.findall(r"(?m)^[ \t]*#\s*define\s+(\w+)", code)]
        lines = [
            "#include <bits/stdc++.h>",  # Its precompiled form serves only if it comes first.
            *re.findall(r"(?m)^#\s*include.*", stub),
            *(["#include <boost/any.hpp>"] if "boost::" in code else []),
            "using namespace std;",
            *re.findall(r"(?m)^typedef .*;", stub),
            *(f"#define {name} {name}_of_the_answer" for name in taken),
            code,
            *(f"#undef {name}" for name in macros),
            ending_with(tests, f'std::cout << "{proof}" << std::endl;'),
        ]
        return {"main.cpp": "\n".join(lines)}


class Java(Language, toolchains.Java):
    compile = (*toolchains.Java.JAVAC, "Program.java")
    run = ("java", *toolchains.Java.SMALL_AND_BRIEF, "RunTests")
    stops = ("\npublic class", "\nimport ", "\n    public static void main", "\n```")
    example = (
        "class Solution {\n    public int one() {\n",
        "return 1;\n}\n}",
        "public class Main {\npublic static void main(String[] args) {\n"
        "if (new Solution().one() != 1) throw new AssertionError();\n}\n}",
    )
    nesting = 1
    _IMPORT = re.compile(r"^[ \t]*import\s[^;\n]*;", re.MULTILINE)
    _CLASS = re.compile(r"\bclass\s++(\w++)(?:(?!\bclass\b)[^{])*\{")

    def with_helpers(self, stub: str, code: str, helpers: str) -> str:
        """Also puts a lone method in the class that the tests use."""
        imports = self._IMPORT.findall(code)
        code = re.sub(r"(?m)^package .*;", "", self._IMPORT.sub("", code))
        name, plain = self.wanted(stub).name, self.plain(code)
        start = next((each.start for each in self.functions(code) if each.name == name), 0)
        owner = self._CLASS.search(plain, 0, start)
        while owner and (end := outline.block_end(plain, owner.end())) <= start:
            owner = self._CLASS.search(plain, end, start)
        if owner:
            code = f"{code[: owner.end()]}\n{helpers}{code[owner.end() :]}"
            if not re.search(r"\bclass\s+Solution\b", plain):
                code += f"\nclass Solution extends {owner[1]} {{}}"
        else:
            closing = "" if depth(plain) < 0 else "}"
            code = f"class Solution {{\n{helpers}{code}\n{closing}"
        return "\n".join([*imports, code])

    def program(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        main = f'TestsOfProblem.main(args); System.out.println("{proof}");'
        lines = [
            *self._IMPORT.findall(stub),
            code,
            _renamed(tests, "Main", "TestsOfProblem"),
            "class RunTests {",
            f"public static void main(String[] args) throws Throwable {{{main}}}}}",
        ]
        # A public class would need a file of its own.
        public = r"\bpublic\s+(?=(?:(?:final|abstract)\s+)?(?:class|interface|enum|record)\s)"
        return {"Program.java": re.sub(public, "", "\n".join(lines))}


class Go(Language, toolchains.Go):
    # `go test` would compile testify again for each attempt.
    compile = (
        "sh",
        "-c",
        "go tool compile -importcfg /opt/go/importcfg -p main -o main.a answer.go tests.go >&2 "
        "&& go tool link -importcfg /opt/go/importcfg -s -w -o from_go main.a && rm main.a",
    )
    run = ("./from_go",)
    stops = ("\n//", "\nfunc main(", "\nfunc Test", "\n```")
    example = (
        "func One() int {\n",
        "return 1\n}",
        "func TestOne(t *testing.T) {\nassert.New(t).Equal(1, One())\n}",
    )
    # The braces of `interface{}` open no function.
    not_code = re.compile(Language.not_code.pattern + r"|`[^`]*`|\b(?:interface|struct) ?\{\}")
    heading = re.compile(r"\bfunc\s+(?P<name>\w+)(?=\s*[(\[])")

    _IMPORTS = re.compile(r'^[ \t]*import\s*+(?:\([^()]*+\)|[\w. ]*+"[^"\n]*")', re.MULTILINE)
    _COMMON = (
        *("bytes", "crypto/md5", "fmt", "math", "math/rand", "regexp", "sort", "strconv"),
        *("strings", "time", "testing", "github.com/stretchr/testify/assert"),
    )
    _MAIN = """
func main() {
    run := func(t *testing.T) {
        for _, test := range []func(*testing.T){TESTS} { test(t) }
        if !t.Failed() { fmt.Println("PROOF") }
    }
    all := func(string, string) (bool, error) { return true, nil }
    testing.Main(all, []testing.InternalTest{{Name: "Test", F: run}}, nil, nil)
}"""

    def program(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        names = [each.name for each in self.functions(tests) if each.name.startswith("Test")]
        for name in ("main", *names):
            code = re.sub(rf"(\bfunc\s+{name}|(?<![\w.]){name})(?=\()", r"\1OfTheAnswer", code)
        main = self._MAIN.replace("PROOF", proof).replace("TESTS", ", ".join(names))
        return {"answer.go": self._file(code, stub), "tests.go": self._file(tests + main, "")}

    def _file(self, code: str, stub: str) -> str:
        """Go refuses an unused import, so the stub's and the common ones are there only if used."""
        offered = self._imports(stub)
        imports = [each for each in self._imports(code) if each not in offered]
        code = re.sub(r"(?m)^[ \t]*package \w+", "", self._IMPORTS.sub("", code))
        needed = set(re.findall(r"(?<![\w.])(\w+)\.[A-Z]", self.plain(code)))
        needed -= set(map(_package, imports))
        for each in (*offered, *(f'"{path}"' for path in self._COMMON)):
            if _package(each) in needed:
                needed.remove(_package(each))
                imports.append(each)
        return "\n".join(["package main", *(f"import {each}" for each in imports), code])

    def _imports(self, code: str) -> list[str]:
        text = re.sub(rf"{COMMENTS}|\bimport\b", "", "\n".join(self._IMPORTS.findall(code)))
        return list(dict.fromkeys(re.findall(r'(?:[\w.]+ +)?"[^"]+"', text)))


class Rust(Language, toolchains.Rust):
    compile = (
        *("rustc", "--edition=2021", "--cap-lints=allow", "-Cstrip=symbols", "-L/opt/crates"),
        *(f"--extern={name}=/opt/lib{name}.rlib" for name in ("md5", "rand", "regex")),
        *("-o", "from_rust", "main.rs"),
    )
    run = ("./from_rust",)
    stops = ("\n/*", "\nfn main", "\n#[cfg(test)]", "\n```")
    example = (
        "use rand::Rng;\nuse regex::Regex;\nuse md5;\nfn one() -> i32 {\n",
        "1\n}",
        "#[cfg(test)]\nmod tests {\nuse super::*;\n#[test]\nfn test() { assert!(one() == 1); }\n}",
    )
    not_code = re.compile(
        rf'{COMMENTS}|\br(#*)"[\s\S]*?(?:"\1|\Z)|(?<!\\)"(?:\\[\s\S]|[^"\\])*"|{_CHARACTER}',
    )
    heading = re.compile(r"\b(?:pub\s+)?fn\s+(?P<name>\w+)")

    # So that a verdict does not depend on chance. One reference fails under half of all seeds.
    _SEEDED = """\
mod rand {
    use ::rand::{distributions::{Distribution, Standard}, rngs::StdRng, Rng, SeedableRng};
    use ::std::sync::atomic::{AtomicU64, Ordering};
    static SEED: AtomicU64 = AtomicU64::new(4);
    pub fn thread_rng() -> StdRng { StdRng::seed_from_u64(SEED.fetch_add(1, Ordering::SeqCst)) }
    pub fn random<T>() -> T where Standard: Distribution<T> { thread_rng().gen() }
}"""

    def program(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        names = re.findall(r"#\[test\]\s*fn\s+(\w+)", self.plain(tests))
        tests = re.sub(r"#\[cfg\(test\)\]\s*mod \w+", "pub mod tests_of_problem", tests)
        tests = re.sub(r"\b(?=assert(?:_eq|_ne)?!)", "::std::", tests.replace("#[test]", ""))
        # The tests were written for rand 0.4, which took the two ends of a range.
        tests = re.sub(r"\bgen_range\(([^(),]+),([^(),]+)\)", r"gen_range(\1..\2)", tests)
        calls = "".join(f"{name}(); " for name in names)
        seeded = self._SEEDED if "rand::" in tests else ""
        # A glob import yields to the answer's own imports. In a module, it may have a `main`.
        lines = [
            *("mod given {", *(f"pub {use}" for use in re.findall(r"(?m)^use .*;", stub)), "}"),
            *("mod answer {", re.sub(r"\bfn main\(\)\s*\{\s*\}", "", code), "use crate::given::*;"),
            *(ending_with(tests, f"{seeded}\npub fn run_all() {{ {calls}}}"), "}"),
            f'fn main() {{ answer::tests_of_problem::run_all(); println!("{proof}"); }}',
        ]
        return {"main.rs": "\n".join(lines)}


LANGUAGES = {"js": JavaScript(), "java": Java(), "go": Go(), "cpp": Cpp(), "rust": Rust()}


def _renamed(code: str, name: str, new: str) -> str:
    return re.sub(rf"\b{name}\b", new, code)


def _as_script(module: str) -> str:
    """JavaScript with `require` for each `import`, and no `export`."""

    def required(found: re.Match[str]) -> str:
        names = " ".join(found[1].split())
        names = re.sub(r"^\* ?as ", "", names).replace(" as ", ": ")
        return f"const {names} = require({found[2]})"

    imports = r"""(?m)^import\s((?:(?!^import)[\w\s{},*$])+?)\sfrom\s++(["'][^"'\n]+["'])"""
    return re.sub(r"(?m)^export (?:\{[^{}]*\}|default )?", "", re.sub(imports, required, module))


def _package(go_import: str) -> str:
    """The name by which code uses it."""
    alias, path, _ = go_import.split('"')
    return alias.strip() or path.rpartition("/")[2]
