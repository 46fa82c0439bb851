from random import Random

import pytest

from bench.reading.javascript import without_examples

FUNCTION = "const f = (x) => {\n  const result = x * K; // (\n  return helper(result, '}');\n}\n"

EXAMPLES = [
    "console.log(f(1));\n",
    "console.log(K, helper(1))\n",
    "f(null)\n",
    "if (f(K) !== 1) throw new Error();\n",
    "const result = f(1);\nif (result !== 3) {\n  throw new Error('no');\n}\nelse {\n}\n",
    "const x = Number(prompt('x?'));\nalert(x);\n",
    "const assert = require('assert');\nassert.strictEqual(\nf(2),\n5);\n",
    "const { expect } = require('absent');\ndescribe('f', () => {\n  expect(1);\n});\n",
    "import test from 'absent';\n",
    "const rl = require('readline').createInterface({});\nrl.on('line', (l) => l);\n",
    "function main() {\n  console.log(f(1));\n}\nmain();\n",
    "const testF = () => {\n  console.assert(f(1) === 2)\n}\ntestF()\n",
    "[1, 2].forEach((n) =>\n  f(n));\n",
    "(async () => {\n  await f(1);\n})();\n",
    "process.exit(1);\n",
    "console.log(f(\n",
]
NEEDED = [
    "const K = 3;\n",
    "let K =\n3\nK++\n",
    "const K = [];\nfor (let i = 0; i < 9; i++) {\n  K.push(f(i));\n  console.log(i);\n}\n",
    "const { K } = require('os');\n",
    "function helper(x) {\n  console.log(`\nf(${x})`);\n  return f(x - 1) && /[(/]/.test(x);\n}\n",
    "let K;\nfunction init() {\n  K = 1;\n  console.log('ready');\n}\ninit();\n",
    "const base = f.length;\nconst K = base + 1;\n",
    "f.cache = new Map();\n",
    "Array.prototype.sum = function () {\n  return 0;\n};\n",
]


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_is_left_out(example):
    code = f"{FUNCTION}const K = 3;\n"
    assert without_examples(code + example, "f") == code


@pytest.mark.parametrize("needed", NEEDED)
def test_what_the_function_needs_stays_among_examples(needed):
    draw = Random(0)
    for _ in range(10):
        before, after = draw.sample(EXAMPLES[:-1], 2)
        assert without_examples(FUNCTION + before + needed + after, "f") == FUNCTION + needed


@pytest.mark.parametrize(
    "code",
    [f"console.log(1);\n{FUNCTION}", "  return 1;\n}\nconsole.log(f(1));\n", "g();\nh();", ""],
)
def test_other_code_is_left_as_it_is(code):
    assert without_examples(code, "f") == code


def test_broken_code_only_ever_loses_whole_lines():
    draw, pieces = Random(0), [*"(){}[]\"'`/\\\n\n;", "/*", "f", "const ", "\nconsole.log(1)\n"]
    for _ in range(300):
        code = FUNCTION + "".join(draw.choices(pieces, k=30))
        kept, lines = without_examples(code, "f"), iter(code.splitlines())
        assert kept.startswith(FUNCTION)
        assert all(line in lines for line in kept.splitlines())
