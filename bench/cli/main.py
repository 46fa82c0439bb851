"""The `bench` command: finds its subcommands, and turns errors into messages and exit codes."""

import gc
import io
import os
import signal
import sys
from importlib import import_module
from typing import Any, NoReturn

import click

from bench.core.version import __version__

_INTERRUPTED = 130


class _Commands(click.Group):
    """Each module here that has a `command` is the subcommand of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = (file.removesuffix(".py") for file in os.listdir(os.path.dirname(__file__)))
        return sorted(name for name in modules if name.isalpha() and name != "main")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            from bench.core.errors import unknown

            if ctx.resilient_parsing:
                return None
            ctx.fail(str(unknown("command", cmd_name, self.list_commands(ctx))))
        command: click.Command = import_module(f"bench.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt as interrupt:
            _exit(_INTERRUPTED, str(interrupt) or "Interrupted.")
        except Exception as error:
            from bench.core.errors import BenchError

            if isinstance(error, BenchError):
                notes = getattr(error, "__notes__", [])
                _exit(error.exit_code, "\n".join([f"Error: {error}", *notes]))
            if "--debug" in sys.argv or os.environ.get("BENCH_DEBUG"):
                raise
            _exit(1, f"Error: {type(error).__name__}: {error}\nSet BENCH_DEBUG=1 to see where.")


def _exit(code: int, message: str) -> NoReturn:
    from bench.report.text import inert

    click.echo(inert(message), err=True)
    sys.exit(code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bench")
def cli() -> None:
    """Evaluate language models and agents on code, tool use and reasoning.

    \b
    Example:
      bench run humaneval --repeats 5 --use-sandbox
    """


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Imports make many objects and little garbage. Looking for it would add a fifth to start-up,
    # and as much again at exit.
    gc.set_threshold(250_000, 10, 10)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # Looking for them reads every package.
    try:
        cli(prog_name="bench")
    finally:
        gc.freeze()
