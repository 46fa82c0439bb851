"""Programs that a contest judge grades in a known way: the code, input, output and outcome."""

_DEEP = """\
import functools, sys
sys.setrecursionlimit(10**6)
@functools.lru_cache(None)
def f(n): return 0 if n == 0 else 1 + f(n - 1)
print(f(100000))"""
_FSTAT = """\
import io, os
read = io.BytesIO(os.read(0, os.fstat(0).st_size)).readline
print(int(read()) + 1)"""

ROWS_OF_STDIO = {
    "more digits than expected": ("print(1 / 3)", "", "0.333333333333\n", "correct"),
    "a float that is off": ("print(0.334)", "", "0.333333333333\n", "wrong"),
    "a large integer that is one off": ("print(10**18 + 1)", "", f"{10**18}\n", "wrong"),
    "an integer of 5,001 digits": ("print(10**5000)", "", "1" + "0" * 5000 + "\n", "correct"),
    "deep recursion through a cache": (_DEEP, "", "100000\n", "correct"),
    "input sized with fstat": (_FSTAT, "1\n", "2\n", "correct"),
}
