"""Tools that show and change text files, with the rights of the agent's own commands."""

import binascii
import os
import shlex
from collections.abc import Callable
from typing import Annotated

from bench.core.environment import ExecResult
from bench.solvers.tools import ToolError

_LARGEST_BYTES = 8 << 20
_LINES_AT_ONCE = 400
_LINES_AROUND_AN_EDIT = 3
_READ = """
[ -d {path} ] && {{ echo "It is a folder, which holds:"; ls -Ap -- {path}; exit 1; }}
[ -f {path} ] || {{ echo "There is no such file."; exit 1; }}
data=$(set -o pipefail; head -c {most} -- {path} | base64) && printf '{mark}%s{mark}' "$data"
"""
_WRITE = 'mkdir -p -- "$(dirname -- {path})" && cat > {path}'

_Path = Annotated[str, "Absolute, or relative to the shell's current directory."]


class FileEditor:
    def __init__(self, run: Callable[[str, bytes], ExecResult], most_shown_bytes: int) -> None:
        """`run` takes a command and its standard input."""
        self._run = run
        self._most_shown_bytes = most_shown_bytes

    def view_file(
        self,
        path: _Path,
        first_line: Annotated[int, "Counted from 1."] = 1,
        last_line: Annotated[int, "Left out, as many lines as fit are shown."] = 0,
    ) -> str:
        """Show a text file with line numbers."""
        lines = _lines(self._read(path))
        if not lines:
            return "[the file is empty]"
        if not 1 <= first_line <= len(lines) or (last_line > 0 and last_line < first_line):
            raise ToolError(f"Choose lines from 1 to {len(lines)}.")
        last = last_line if last_line > 0 else first_line + _LINES_AT_ONCE - 1
        return self._numbered(lines, first_line, last)

    def write_file(self, path: _Path, text: Annotated[str, "All of its new content."]) -> str:
        """Create a text file, and any folders that it needs, or replace one."""
        self._write(path, text)
        return f"Wrote {path}."

    def edit_file(
        self,
        path: _Path,
        old_text: Annotated[str, "Exactly as in the file, where it must occur once."],
        new_text: str,
    ) -> str:
        """Replace one passage of a text file, and show the result."""
        text = self._read(path)
        has_windows_lines = "\r\n" in text and "\n" not in text.replace("\r\n", "")
        if has_windows_lines and "\r" not in old_text + new_text:
            old_text, new_text = old_text.replace("\n", "\r\n"), new_text.replace("\n", "\r\n")
        start = text.find(old_text) if old_text else -1
        if start < 0:
            raise ToolError(f"old_text is not in {path}. View it, and copy the text exactly.")
        first = text.count("\n", 0, start) + 1
        if (again := text.find(old_text, start + 1)) >= 0:
            second = text.count("\n", 0, again) + 1
            raise ToolError(
                f"old_text occurs more than once, on lines {first} and {second}. "
                "Add some of the text around it."
            )
        edited = text[:start] + new_text + text[start + len(old_text) :]
        self._write(path, edited)
        last = first + new_text.count("\n") + _LINES_AROUND_AN_EDIT
        shown = self._numbered(_lines(edited), max(first - _LINES_AROUND_AN_EDIT, 1), last)
        return f"Edited {path}:\n{shown}"

    def _numbered(self, lines: list[str], first: int, last: int) -> str:
        shown: list[str] = []
        room = self._most_shown_bytes - 100
        for number, line in enumerate(lines[first - 1 : last], first):
            row = f"{number:6}\t{line}".encode(errors="replace")
            if (room := room - len(row) - 1) < 0 and shown:
                break
            shown.append(row.decode())
        if (end := first + len(shown) - 1) < len(lines):
            shown.append(f"[{len(lines) - end} more lines]")
        return "\n".join(shown)

    def _read(self, path: str) -> str:
        """Bytes that are not UTF-8 survive an edit."""
        mark = f"<{os.urandom(8).hex()}>"
        script = _READ.format(path=_quoted(path), most=_LARGEST_BYTES + 1, mark=mark)
        parts = self._checked(script, b"", path).split(mark)
        try:
            content = binascii.a2b_base64(parts[1].replace("\n", ""), strict_mode=True)
        except (IndexError, ValueError):
            raise ToolError("A background process printed while it was read. Try again.") from None
        if len(content) > _LARGEST_BYTES or b"\0" in content:
            raise ToolError(
                f"{path} is not text, or is over {_LARGEST_BYTES >> 20} MB. Use the shell."
            )
        return content.decode(errors="surrogateescape")

    def _write(self, path: str, text: str) -> None:
        self._checked(
            _WRITE.format(path=_quoted(path)), text.encode(errors="surrogateescape"), path
        )

    def _checked(self, script: str, stdin: bytes, path: str) -> str:
        result = self._run(script, stdin)
        if result.exit_code:
            raise ToolError(f"{path}: {result.output.strip() or 'That took too long.'}")
        return result.output


def _quoted(path: str) -> str:
    if not path:
        raise ToolError("The path is empty.")
    if path.startswith("~/"):
        return f"~/{shlex.quote(path[2:])}"
    return shlex.quote(path if path.startswith("/") else f"./{path}")


def _lines(text: str) -> list[str]:
    return [line.removesuffix("\r") for line in text.removesuffix("\n").split("\n")] if text else []
