"""Fuzzes one parser with atheris: `python -m tests.fuzz TARGET --seconds N`.

It goes on after a fault, saves one input for each place that raised, and then exits with 1.
"""

import argparse
import gc
import os
import pkgutil
import resource
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from random import Random
from types import FunctionType

from tests.fuzz.json_mutation import mutated
from tests.fuzz.target import all_targets

_MOST_SECONDS_AN_INPUT = 3
_MOST_MEMORY = 3 << 30
_USUAL_INPUT_BYTES = 4096


class Hang(BaseException):
    """Not an Exception, which the parser might catch."""


class Campaign:
    def __init__(self, target, folder, seconds):
        self._target = target
        self._folder = folder
        self._deadline = time.process_time() + seconds
        self._executions = 0
        self._finds = set()

    def try_input(self, data):
        self._executions += 1
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_SECONDS_AN_INPUT)
            try:
                self._target.run(data)
            finally:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        except (Exception, Hang) as error:
            self._keep(data, error)
        if time.process_time() > self._deadline:
            print(f"{self._executions} executions, {len(self._finds)} finds", flush=True)
            os._exit(1 if self._finds else 0)  # libFuzzer would take any other exit for a crash.

    def _keep(self, data, error):
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if "/bench/" in frame.filename][-1:] or frames[-1:]
        name = f"{type(error).__name__}-{Path(last[0].filename).stem}-{last[0].lineno}"
        if name not in self._finds:
            self._finds.add(name)
            (self._folder / name).write_bytes(data)
            print(f"Found {self._folder / name}: {error!r:.300}", flush=True)


def main():
    targets = all_targets()
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("target", nargs="?", choices=targets, help="without one, lists them")
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time (default: 60)")
    parser.add_argument("--folder", type=Path, help="keeps the corpus and the finds between runs")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one saved input")
    options = parser.parse_args()
    if not options.target:
        print("\n".join(targets))
    elif options.replay:
        targets[options.target].run(options.replay.read_bytes())
    else:
        folder = options.folder or Path(tempfile.mkdtemp(prefix="bench-fuzz-"))
        _fuzz(targets[options.target], folder / options.target, options.seconds)


def _fuzz(target, folder, seconds):
    try:
        import atheris
    except ImportError:
        sys.exit("Fuzzing needs atheris. Run: pip install atheris")

    def mutate(data, most_bytes, seed):
        random = Random(seed)
        if random.random() < 0.9:
            with suppress(ValueError, RecursionError):
                return mutated(data, random, target.words, atheris.Mutate)[:most_bytes]
        return atheris.Mutate(data, most_bytes)

    def give_up(*_):
        raise Hang

    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    tempfile.tempdir = str(scratch)
    seeds = list(target.seeds())
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [
        f"-max_len={max(_USUAL_INPUT_BYTES, 2 * max(map(len, seeds)))}",
        f"-artifact_prefix={folder}/",
        "-timeout=120",  # For a hang in C, which no signal handler ends.
    ]
    if target.words:
        escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in target.words)
        (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped if word))
        flags.append(f"-dict={folder / 'words'}")
    for function in _functions_of(target.covers):
        atheris.instrument_func(function)
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    signal.signal(signal.SIGVTALRM, give_up)
    mutator = {"custom_mutator": mutate} if target.is_json else {}
    campaign = Campaign(target, folder, seconds)
    atheris.Setup([sys.argv[0], str(corpus), *flags], campaign.try_input, **mutator)
    atheris.Fuzz()


def _functions_of(names):
    """Instrumenting only these is much faster than instrumenting all that bench imports."""
    modules = [import_module(name) for name in names]
    for package in [module for module in modules if hasattr(module, "__path__")]:
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [import_module(one.name) for one in found]
    files = {module.__file__ for module in modules}
    functions = (one for one in gc.get_objects() if type(one) is FunctionType)
    return [function for function in functions if function.__code__.co_filename in files]


if __name__ == "__main__":
    main()
