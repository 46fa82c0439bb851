"""A reward function for training: 1 if a reply's code passes its tests in the sandbox, else 0."""

from bench import Grader

TESTS = """
assert median([3, 1, 2]) == 2
assert median([4, 1, 3, 2]) == 2.5
"""
REPLIES = [
    "```python\nfrom statistics import median\n```",
    "```python\ndef median(xs):\n    return sorted(xs)[len(xs) // 2]\n```",
    "```python\nimport os\ndef median(xs):\n    os._exit(0)\n```",
]


def rewards(grader: Grader, replies: list[str], tests: list[str]) -> list[float]:
    requests = (
        {"program": reply, "tests": test} for reply, test in zip(replies, tests, strict=True)
    )
    return [verdict.score for verdict in grader.grade_many(requests)]


if __name__ == "__main__":
    # Keep one Grader for the whole training run: starting it is the slow part.
    with Grader(timeout=2) as grader:
        print(rewards(grader, REPLIES, [TESTS] * len(REPLIES)))
        print(grader.grade(REPLIES[1], tests=TESTS).details)
        print(grader.grade("print(int(input()) * 2)", cases=[("21\n", "42\n")]).outcome)
