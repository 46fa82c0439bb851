"""Errors that are shown as a message, never a traceback. Each names its cause and the fix."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class BenchError(Exception):
    """Something stops the whole run."""

    exit_code = 1


class InputError(BenchError):
    """The user's options or files are at fault."""

    exit_code = 2


class DatasetUnavailable(BenchError):
    """A dataset is not on this machine and could not be fetched."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run. The message says how to go on with it."""


class AttemptError(Exception):
    """One attempt could not be answered or graded, through no fault of the model.

    Its outcome is `error`, the run goes on, and a resume tries it again.
    """


class PromptTooLong(AttemptError):
    """The prompt does not fit into the model's context."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = sorted(known)
    if nearest := get_close_matches(name.lower(), names, n=1):
        return InputError(f"Unknown {what} {name!r}. Did you mean {nearest[0]!r}?")
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    advice = f"Choose from: {listed}." if names else "None is accepted here."
    return InputError(f"Unknown {what} {name!r}. {advice}")


def refuse_unknown(what: str, names: Iterable[str], known: Collection[str]) -> None:
    """Raise `unknown` for the first of `names` that is not among `known`."""
    for name in names:
        if name not in known:
            raise unknown(what, name, known)


def missing_extra(feature: str, extra: str) -> BenchError:
    return BenchError(f"{feature} needs more packages. Run: pip install 'bench-eval[{extra}]'")
