"""How each language's answer and tests become a program that shows when its tests have passed."""

import re

from bench.benchmarks import _languages
from bench.benchmarks._languages import depth, ending_with
from bench.scorers import toolchains
from bench.scorers.toolchains import bare


class Language(_languages.Language):
    definition: str
    """A pattern for the start of the function called {name}."""

    def defines(self, code: str, stub: str) -> bool:
        pattern = self.definition.replace("{name}", _function_name(stub))
        return re.search(pattern, bare(code), re.MULTILINE) is not None


class JavaScript(Language, toolchains.JavaScript):
    run = ("node", "main.js")
    stops = ("\nfunction ", "\n/*", "\n//", "\nconsole.log")
    definition = r"^(?:function\s+{name}\s*\(|(?:const|let|var)\s+{name}\s*=)"
    example = ("function one(){\n", "return 1;\n}", "require('node:assert').deepEqual(one(), 1);")

    # The answer gets a scope of its own, once the tests' files are gone and `assert` is frozen.
    _MAIN = """\
"use strict";
const fs = require("fs"), vm = require("vm"), write = fs.writeSync;
const [answer, tests] = ["answer.js", "tests.js"].map((name) => fs.readFileSync(name, "utf8"));
for (const name of ["answer.js", "tests.js", "main.js"]) fs.unlinkSync(name);
const assert = Object.freeze(require("assert"));
assert.deepEqual([{}], [{}]);  // It loads its comparisons on first use.
const forTests = (name) => (name.endsWith("assert") ? assert : require(name));
const runTests = vm.compileFunction('"use strict";' + tests, ["require", "NAME"]);
const options = { filename: "answer.js" };
const define = vm.compileFunction(answer + "\\n;return NAME", ["require", "module"], options);
runTests(forTests, define(require, { exports: {} }));
write(1, "PROOF");
"""

    def files(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        main = self._MAIN.replace("PROOF", proof).replace("NAME", _function_name(stub))
        return {"main.js": main, "answer.js": code, "tests.js": tests}


class Cpp(Language, toolchains.Cpp):
    compile = ("g++", "-std=c++17", "-w", "-pipe", "-o", "from_cpp", "main.cpp")
    run = ("./from_cpp",)
    stops = ("\n}",)
    definition = r"^\w[^;(){}=\n]*[\s&*]{name}\s*\([^;{]*\{"
    example = ("long one() {\n", "return 1;", "}\nint main() {\nassert(one() == 1);\n}\n")

    def files(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        lines = [
            "#include <bits/stdc++.h>",  # Its precompiled form serves only if it comes first.
            "#include <assert.h>",
            "#define main main_of_the_answer",
            _closed(code, 1),
            *("#undef main", "#undef NDEBUG", "#undef assert", "#include <assert.h>"),
            ending_with(_after_brace(tests), f'std::cout << "{proof}" << std::endl;'),
        ]
        return {"main.cpp": "\n".join(lines)}


class Java(Language, toolchains.Java):
    _CLASS_PATH = ("-cp", ".:/usr/share/java/javatuples.jar")
    compile = (*toolchains.Java.JAVAC, *_CLASS_PATH, "Problem.java")
    run = ("java", "-ea", *toolchains.Java.SMALL_AND_BRIEF, *_CLASS_PATH, "ProblemTests")
    stops = ("\n    }\n",)
    definition = r"\bstatic\s[^;(){}=]*\s{name}\s*\("
    example = (
        "import org.javatuples.*;\nclass Problem {\n    public static long one() {\n",
        "return Pair.with(1l, 2l).getValue0();",
        "    }\n    public static void main(String[] args) {\n    assert(one() == 1);\n    }\n}\n",
    )

    def files(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        imports = re.findall(r"(?m)^import .*;", stub + "\n" + code)
        code = re.sub(r"(?m)^(?:import|package) .*;", "", code)
        start = re.search(rf"\b{_function_name(stub)}\s*\(", plain := bare(code))
        before = plain[: start.start() if start else 0]
        if owners := re.findall(r"(?m)^(?:\w+ )*class (\w+)", before) if depth(before) else []:
            # Only a class that is called Problem may be public in this file.
            owner, code = owners[-1], re.sub(r"(?m)^public (?=(?:final )?class )", "", code)
        else:
            owner, code = "Problem", "class Problem {\n" + code
        # An answer could turn assertions off, and then the proof is not printed either.
        shown = f'boolean on = false; assert on = true; if (on) System.out.println("{proof}");'
        main = ending_with(_after_brace(tests).rstrip().removesuffix("}"), shown)
        tester = f"class ProblemTests extends {owner} {{{main}}}"
        return {"Problem.java": "\n".join([*dict.fromkeys(imports), _closed(code, 2), tester])}


class Go(Language, toolchains.Go):
    compile = ("go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-o", "from_go", "main_test.go")
    run = ("./from_go",)
    stops = ("\nfunc", "struct", "\n// ")
    definition = r"^func\s+{name}\s*\("
    example = (
        "func one() int {\n",
        "return 1\n}",
        "func TestOne(t *testing.T) {\nif one() != 1 { t.Fail() }\n}\n",
    )

    def files(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        code = re.sub(r"(?m)^package \w+", "", code)
        header = re.split(r"(?m)^func ", code, maxsplit=1)[0]
        imports = [f'import "{name}"' for name in ("fmt", "testing") if f'"{name}"' not in header]
        tests = ending_with(tests, f'if !t.Failed() {{ fmt.Println("{proof}") }}')
        return {"main_test.go": "\n".join(["package answer", *imports, code, tests])}


class Rust(Language, toolchains.Rust):
    compile = ("rustc", "--cap-lints=allow", "-Cstrip=symbols", "-o", "from_rust", "main.rs")
    run = ("./from_rust",)
    stops = ("\n}",)
    definition = r"^(?:pub\s+)?fn\s+{name}\s*[(<]"
    example = ("fn one() -> isize {\n", "1", "}\nfn main() {\nassert_eq!(one(), 1);\n}\n")

    def files(self, stub: str, code: str, tests: str, proof: str) -> dict[str, str]:
        tests = ending_with(_after_brace(tests), f'::std::println!("{proof}");')
        tests = tests.replace("assert_eq!", "::std::assert_eq!").replace("fn main", "pub fn main")
        # In a module, the answer may have a `main` too. A glob import yields to its own imports.
        lines = [
            *("mod answer {", _closed(code, 1), "use std::collections::*;"),
            *("pub mod tests {", "use super::*;", tests, "}}"),
            "fn main() { answer::tests::main() }",
        ]
        return {"main.rs": "\n".join(lines)}


LANGUAGES = {"js": JavaScript(), "cpp": Cpp(), "java": Java(), "go": Go(), "rs": Rust()}


def _function_name(stub: str) -> str:
    """A stub's last line opens its function."""
    names: list[str] = re.findall(r"(\w+)\s*\(", stub.rstrip().rpartition("\n")[2])
    return names[0]


def _closed(code: str, opened_by_stub: int) -> str:
    """A base model stops before the stub's closing braces, with which the dataset's tests start."""
    return code + "\n}" * min(depth(bare(code)), opened_by_stub)


def _after_brace(tests: str) -> str:
    return tests.lstrip().removeprefix("}")
