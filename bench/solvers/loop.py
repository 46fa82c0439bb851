"""The built-in agent, and the loading of a user's own."""

import inspect
import os
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from bench.core.errors import InputError, unknown
from bench.core.records import ChatMessage
from bench.solvers.session import AgentSession, internals

Agent = Callable[[AgentSession], object]

CODER = "coder"
"""The name of the tool loop with a shell that stays open, and a file editor."""


def tool_loop(session: AgentSession) -> None:
    """Ask the model, and run its calls, until it replies without any."""
    while calls := session.generate().tool_calls:
        session.run(calls)


def take_turn(agent: Agent, session: AgentSession) -> None:
    """Run `agent` until it has a reply. Text that it returns is that reply."""
    reply = agent(session)
    if inspect.iscoroutine(reply):
        import asyncio

        reply = asyncio.run(reply)
    if isinstance(reply, ChatMessage):
        reply = reply.text
    if reply is not None:
        internals(session).ledger.answer(str(reply))


def load_agent(reference: str | None) -> Agent:
    """The function that `--agent` names, as `module:function` or `path/file.py:function`."""
    if reference is None or reference == CODER:
        return tool_loop
    place, _, name = reference.rpartition(":")
    if not (place and name):
        raise InputError(
            f"--agent {reference!r} must be MODULE:FUNCTION, like my_agent:solve, "
            f"or else {CODER} or mini-swe-agent."
        )
    folder, module_name = os.getcwd(), place
    if place.endswith(".py"):
        folder, module_name = str(Path(place).expanduser().absolute().parent), Path(place).stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        module = import_module(module_name)
    except Exception as error:
        raise InputError(
            f"--agent: importing {place} failed: {type(error).__name__}: {error}. "
            "Run bench from the folder that holds it, or install it and what it imports."
        ) from error
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise InputError(f"--agent: {unknown(f'function of {place}:', name, functions)}")
    agent: Agent = functions[name]
    try:
        inspect.signature(agent).bind("session")
    except (TypeError, ValueError):
        raise InputError(f"--agent: {name} must take one argument, the AgentSession.") from None
    return agent
