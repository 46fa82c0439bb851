"""A user's own `.py` file, with the benchmarks, metrics, filters and models that it registers."""

import hashlib
import sys
import traceback
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from bench.core import registry
from bench.core.benchmark import Benchmark
from bench.core.errors import BenchError, InputError


def load_file(reference: str) -> list[Benchmark]:
    path = Path(reference).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"There is no file {reference}. Check the path.")
    kinds = (registry.metrics, registry.filters, registry.models, registry.aggregations)
    before = [kind.registrations for kind in kinds]
    module = ModuleType(f"bench_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    try:
        run_file(module, path)
    finally:
        # They are reached through the file, so they do not shadow a built-in one in later runs.
        benchmarks = registry.benchmarks.withdraw(lambda one: one.modules[0] == module.__name__)
    if not benchmarks and before == [kind.registrations for kind in kinds]:
        raise InputError(
            f"{reference} registers nothing. Call register(Benchmark(...)) in it, or put "
            "@register_benchmark(BenchmarkMeta(...)) above its adapter class or Doc function."
        )
    for meta in (benchmark.meta for benchmark in benchmarks):
        if meta.dataset_id and (beside := path.parent / meta.dataset_id).exists():
            meta.dataset_id = str(beside)
    return benchmarks


def run_file(module: ModuleType, path: Path) -> None:
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # For its neighbours, and last, so that it hides nothing.
    try:
        # From the source each time: cached bytecode misses an edit made within the same second.
        exec(compile(decode_source(path.read_bytes()), path, "exec"), vars(module))
    except BenchError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{fault_in(path, error)}. Mend it there.") from error


def fault_in(path: Path, error: BaseException) -> str:
    """The error, after the last line of the file that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    line = lines[-1] if lines else getattr(error, "lineno", None) or 1
    return f"{path}, line {line}: {type(error).__name__}: {error}"
