"""Cuts Python code down to a function and what it needs, without the examples that follow it."""

import ast
import builtins
import re
import sys
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import accumulate, islice
from typing import NamedTuple

from bench.reading.code import top_level_names
from bench.reading.name_uses import ASKS, CHECKS, SETS_UP, SHOWS, Scope
from bench.reading.syntax import LONGEST_PARSED, parse_untrusted
from bench.reading.top_level import comments_above, is_indented, top_level_statements

_BUILT_IN = frozenset(vars(builtins))
_WORD = re.compile(r"\w+")
_MAY_START_EXAMPLE = re.compile(r"\n(?![A-Z][A-Z\d_]*+ = -?\d++\r?$)[^\s#]", re.MULTILINE)
_SHOWING = re.compile(r"(?:print|assert)\b|>>>|if __name__")
# In the margin, these are the rest of a function that is badly indented.
_REST_OF_FUNCTION = re.compile(r"(?:return|yield|break|continue|nonlocal)\b")
_ANNOUNCES_EXAMPLE = re.compile(r"\b(?:example|usage|demo|test|driver)", re.IGNORECASE)
_TEST = re.compile(r"test|main$", re.IGNORECASE)
_FINDS_BY_NAME = frozenset(("globals", "vars", "eval", "exec"))
# A prelude or `import *` may give these.
_LIBRARIES = sys.stdlib_module_names | {"globals", "getcontext"}
_SETTER = re.compile(r"set|seed")
_CACHES = re.compile(r"cache|memo", re.IGNORECASE)
_MOST_STATEMENTS = 2000  # Each takes some kilobytes to follow.


def without_examples(
    code: str, *called: str, read: Collection[str] = (), stub: str = "", keeps_imports: bool = False
) -> str:
    """Leaves out whatever follows the functions or classes that are `called`, unless they need it.

    Nothing that leads to a name in `read` is left out. `stub` goes before `code` if that is a body.
    A package that only the examples use is not imported, unless it `keeps_imports`.
    """
    stub = stub if is_indented(code) else ""
    whole = stub + code
    if not _may_have_examples(whole, [*called, *read]):
        return code
    texts = top_level_statements(whole)
    statements = list(islice(texts, _MOST_STATEMENTS))
    # A model may go on with its examples until it is cut off.
    rest = (text for text in texts if not _SHOWING.match(text, len(comments_above(text))))
    statements += islice(rest, _MOST_STATEMENTS)
    if next(rest, ""):
        return code
    program = _Program(list(map(_Statement, statements)), {*called}, {*read}, len(stub))
    kept = program.kept(keeps_imports)
    if "".join(kept) == whole:
        return code
    # A line may have ended in `; print(x)`.
    lines = (text if text.endswith("\n") else text.rstrip("; ") + "\n" for text in kept if text)
    return "".join(lines)[len(stub) :]


def _may_have_examples(code: str, names: list[str]) -> bool:
    """Most replies end with the function or with a constant, and so need no parser."""
    first = re.search(rf"\b(?:{'|'.join(map(re.escape, names))})\b", code) if names else None
    return bool(first and (_MAY_START_EXAMPLE.search(code, first.end()) or ";" in code))


class _Statement:
    def __init__(self, text: str) -> None:
        self.text = text
        self.comments = comments_above(text)
        self.source = text[len(self.comments) :]
        self.is_showing = bool(_SHOWING.match(self.source))
        self.is_understood = False
        self.is_import = False
        self.scope = scope = Scope()
        nodes = parse_untrusted(self.source)
        if nodes is not None:
            with suppress(RecursionError):
                for node in nodes:
                    scope.visit(node)
                self.is_understood = True
            self.is_import = any(isinstance(n, ast.Import | ast.ImportFrom) for n in nodes)
        is_too_large = len(self.source) > LONGEST_PARSED or nodes is not None
        self.must_stay = bool(_REST_OF_FUNCTION.match(self.source)) or (
            is_too_large and not (self.is_understood or self.is_showing)
        )
        if not self.is_understood:
            scope.now.binds.update(top_level_names(self.source))
            scope.later.reads.update(word[0] for word in _WORD.finditer(self.source))
            if self.source.startswith(("def ", "async ", "class ", "@")):
                scope.defines |= scope.now.binds
        self.now, self.later = scope.now, scope.later
        self.signs = set(scope.now.signs)
        """With those of the program's functions that it calls."""
        self.runs = False
        """Whether it calls what the tests call."""
        self.is_example = False


class _Need(NamedTuple):
    """A name's value or, with `of_call`, what a call of that name changes."""

    name: str
    of_call: bool = False
    is_vital: bool = False
    """Whether even an example will do to make that call, since nothing else gives the value."""


_SETTINGS = _Need("")  # Those of the process, such as its recursion limit.


class _Program:
    """Finds the statements that the tests' names lead to. Each is looked at a few times at most."""

    def __init__(
        self, statements: list[_Statement], called: set[str], read: set[str], stub_size: int
    ) -> None:
        self._statements = statements
        self._stub_size = stub_size
        self._defined = {name for each in statements for name in each.scope.defines}
        self._bound = {name for each in statements for name in each.now.binds}
        self._imports = {k: v for each in statements for k, v in each.scope.imports.items()}
        self._tested = (called & self._bound) | (read & self._defined)
        self._variables = read - self._tested
        self._classes = {n for s in statements if "class " in s.source for n in s.scope.defines}
        self._givers: dict[_Need, list[int]] = defaultdict(list)
        """The places of the statements that meet each need, in order."""
        self._through: dict[_Need, set[str]] = defaultdict(set)
        """The functions whose calls meet each need."""

    def kept(self, keeps_imports: bool) -> list[str]:
        """The text of each statement, or what is left of it."""
        places = [n for n, each in enumerate(self._statements) if each.now.binds & self._tested]
        if not places:
            return [each.text for each in self._statements]
        starts = [0, *accumulate(len(each.text) for each in self._statements)]
        first = max(places[0], bisect_left(starts, self._stub_size) - 1)
        self._mark_examples(first)
        self._find_givers(first)
        taken, needed = self._needed(first)
        texts = [each.text if n in taken else "" for n, each in enumerate(self._statements)]
        if keeps_imports:
            return texts
        unused = {
            word[0]
            for place, each in enumerate(self._statements)
            if place not in taken
            for word in _WORD.finditer(each.source)
        } - needed
        for place in taken:
            if self._statements[place].is_import and starts[place] >= self._stub_size:
                texts[place] = _without_imports(self._statements[place], unused)
        return texts

    def _mark_examples(self, first: int) -> None:
        runners = self._callers_of(self._tested) | self._tested
        helpers = [each for each in self._statements if not each.scope.defines & self._tested]
        having = {
            sign: self._callers_of(
                {
                    name
                    for each in helpers
                    if sign in each.later.signs
                    for name in each.scope.defines
                }
            )
            for sign in (ASKS, CHECKS, SHOWS)
        }
        results: set[str] = set()
        for each in self._statements[first + 1 :]:
            calls, binds = each.now.calls, each.now.binds
            each.signs.update(sign for sign, names in having.items() if calls & names)
            each.runs = bool(calls & runners)
            is_redefinition = bool(binds & self._tested and each.is_import)
            each.is_example = (
                each.is_showing
                or is_redefinition
                or ASKS in each.signs
                or (each.runs and CHECKS in each.signs)
                or bool(each.now.reads & results and not each.scope.defines)
            )
            results -= binds
            if each.runs and calls & self._tested & self._classes and not each.is_example:
                runners |= binds  # An instance, whose methods are what the tests call.
            elif (each.is_example or each.runs) and not each.scope.defines:
                results |= binds - self._defined - self._imports.keys() - _BUILT_IN

    def _callers_of(self, names: set[str]) -> set[str]:
        """With `names` themselves. What the tests call is taken to do only its own job."""
        callers: dict[str, list[_Statement]] = defaultdict(list)
        for each in self._statements:
            for name in each.later.calls:
                callers[name].append(each)
        found, waiting = set(names), list(names)
        while waiting:
            for each in callers.pop(waiting.pop(), ()):
                waiting += (more := each.scope.defines - self._tested - found)
                found |= more
        return found

    def _find_givers(self, first: int) -> None:
        shown = {
            name
            for each in self._statements[first + 1 :]
            if each.runs or each.is_example or SHOWS in each.signs
            for name in each.now.reads | each.now.binds
            if name not in each.now.calls and (name in each.now.reads or SHOWS in each.signs)
        }
        called = {name for each in self._statements for name in each.later.calls}
        set_up = self._calls_that_set_up()
        earlier: set[str] = set()
        own_objects: set[str] = set()
        parts: dict[str, str] = {}
        for place, each in enumerate(self._statements):
            changed, acts = self._changed(each, now=True), each.now.acts
            if self._may_be_set_up(each, shown):
                handled = (each.now.reads | each.later.reads) - self._tested - self._imports.keys()
                acts = acts | (handled & self._defined)
                served = each.now.serves - own_objects
                changed |= (handled & self._bound) - self._defined - served
            if each.now.calls & self._classes:
                own_objects |= each.now.binds
            changed |= {parts[name] for name in changed if name in parts}
            needs = [] if each.is_example else [_Need(name) for name in changed]
            needs += [_Need(name, is_vital=True) for name in changed & self._variables]
            for name in each.now.binds:
                parts.pop(name, None)
                is_taken = (
                    name in earlier or name in _BUILT_IN or (name in called and name in shown)
                )
                if place > first and self._is_examples_own(name, each, shown, earlier):
                    if not is_taken or name in self._variables:
                        needs.append(_Need(name, is_vital=True))
                else:
                    needs.append(_Need(name))
                    earlier.add(name)
            parts.update({name: parts.get(v, v) for name, v in each.scope.parts.items()})
            for name in acts:
                if name not in self._tested or (self._variables and ASKS not in each.signs):
                    needs.append(_Need(name, of_call=True, is_vital=True))
                if not each.is_example and (name not in self._tested or place in set_up):
                    needs.append(_Need(name, of_call=True))
            is_setting = self._changes_settings(changed, each.now.acts) or "exec" in acts
            if is_setting and not (each.is_example or each.runs):
                needs.append(_SETTINGS)
            for need in needs:
                self._givers[need].append(place)
            self._note_calls(each)

    def _may_be_set_up(self, each: _Statement, shown: set[str]) -> bool:
        """It calls something and has no sign of an example, so it may change all that it names."""
        is_quiet = each.is_understood and not (each.signs or each.runs or each.is_example)
        is_call = bool(each.now.calls or each.later.calls) and not each.scope.defines
        return is_quiet and is_call and not each.now.binds & shown

    def _note_calls(self, each: _Statement) -> None:
        if not (functions := each.scope.defines):
            return
        changed = self._changed(each, now=False) | each.later.binds
        needs = [_Need(name, of_call=True) for name in each.later.acts]
        if functions & self._tested:  # What it does to a library, it does in the tests' calls too.
            changed = {name for name in changed if name not in self._imports}
        elif self._changes_settings(changed, each.later.acts):
            needs.append(_SETTINGS)
        needs += map(_Need, changed)
        for need in needs:
            self._through[need] |= functions

    def _is_examples_own(
        self, name: str, each: _Statement, shown: set[str], earlier: set[str]
    ) -> bool:
        """An example may take a name that means something else to the function: `sum = add(1)`."""
        if each.is_example:
            return True
        if name in each.scope.defines or name in each.scope.imports:
            return False
        if name in _BUILT_IN or name in self._defined or name in self._imports:
            is_wrapped = name in each.now.reads and name not in each.now.calls
            return not is_wrapped and (each.runs or name in shown)
        return each.runs and (name in shown or name not in earlier)

    def _changed(self, each: _Statement, *, now: bool) -> set[str]:
        """The objects that it may change, or that its functions may."""
        uses = each.now if now else each.later
        changed = uses.fills | (uses.touches - self._imports.keys())
        if CHECKS not in (each.signs if now else uses.signs):
            changed.update(
                argument
                for function, argument in uses.passes
                if function in self._defined or not function
                if not (uses.acts & self._tested or argument in self._defined)
                if argument not in self._imports
            )
        return changed

    def _changes_settings(self, changed: set[str], calls: set[str]) -> bool:
        """Of the standard library. Those of another package matter only to code that uses it."""
        setters = {name for name in calls - _BUILT_IN if SETS_UP.match(name)}
        return any(
            self._imports[name] in sys.stdlib_module_names
            if name in self._imports
            else name not in self._bound and (name in _LIBRARIES or _SETTER.match(name))
            for name in changed | setters
        )

    def _calls_that_set_up(self) -> set[int]:
        """The silent calls of what the tests call, where they are no step of an example.

        A step has a comment that says so, or leads up to something that is shown.
        """
        recursive = {
            name
            for each in self._statements
            for name in each.scope.defines & each.later.calls & self._tested
        }
        found: set[int] = set()
        steps: list[int] = []
        is_announced = False
        for place, each in enumerate(self._statements):
            if each.scope.defines or _ANNOUNCES_EXAMPLE.search(each.comments):
                found.update(steps)
                steps, is_announced = [], not each.scope.defines
            if each.is_example or SHOWS in each.signs:
                steps = []
            elif each.runs and each.now.acts & recursive and not is_announced:
                found.add(place)  # It warms a cache, so that later calls do not go too deep.
            elif each.runs and not is_announced:
                steps.append(place)
        return found.union(steps)

    def _needed(self, first: int) -> tuple[set[int], set[str]]:
        """The places of the statements that stay, and the names that these read."""
        end = len(self._statements)
        caches = [n for s in self._statements if self._is_cached(s) for n in s.now.binds]
        search = _Search(self._givers, self._through, end)
        search.want([_SETTINGS, *(_Need(name, of_call=True) for name in caches)], end)
        search.waiting += [n for n, s in enumerate(self._statements) if n <= first or s.must_stay]
        needed = self._tested | self._variables
        search.want(self._needs(needed), end)
        taken: set[int] = set()
        while search.waiting:
            if (place := search.waiting.pop()) in taken:
                continue
            taken.add(place)
            each = self._statements[place]
            named = (each.now.texts | each.later.texts) & self._defined
            if (each.now.calls | each.later.calls) & _FINDS_BY_NAME - needed:
                named |= {name for name in self._defined if not _TEST.match(name)}
            later = each.later.reads | named
            if not each.is_import or place > first:
                needed |= each.now.reads | later
            search.want(self._needs(each.now.reads), place)
            search.want(self._needs(later) if each.is_understood else map(_Need, later), end)
        has_unknown = bool(needed - self._bound - _BUILT_IN)
        taken.update(n for n, s in enumerate(self._statements) if _is_lasting(s, has_unknown))
        return taken, needed

    def _needs(self, names: set[str]) -> Iterable[_Need]:
        for name in names:
            yield _Need(name)
            if name in self._variables or not (name in _BUILT_IN or self._givers.get(_Need(name))):
                yield _Need(name, is_vital=True)

    def _is_cached(self, each: _Statement) -> bool:
        return bool(each.now.binds & self._tested and _CACHES.search(each.source))


class _Search:
    """Hands out each giver of a need once."""

    def __init__(
        self, givers: dict[_Need, list[int]], through: dict[_Need, set[str]], end: int
    ) -> None:
        self.waiting: list[int] = []
        self._givers = {need: places[::-1] for need, places in givers.items()}
        self._through = through
        self._followed: set[_Need] = set()
        self._end = end

    def want(self, needs: Iterable[_Need], before: int) -> None:
        wanted = [(need, before) for need in needs]
        while wanted:
            need, before = wanted.pop()
            places = self._givers.get(need, [])
            while places and places[-1] < before:
                self.waiting.append(places.pop())
            if need not in self._followed:
                self._followed.add(need)
                functions = self._through.get(need._replace(is_vital=False), ())
                wanted += [(_Need(name, True, need.is_vital), self._end) for name in functions]


def _is_lasting(statement: _Statement, has_unknown_names: bool) -> bool:
    """Whether it is an import that cannot fail, or that may give the unknown names."""
    packages = {*statement.scope.imports.values()}
    may_give = has_unknown_names and "*" in statement.scope.imports and "solution" not in packages
    is_safe = packages <= sys.stdlib_module_names
    return statement.is_import and (is_safe or may_give) and not statement.is_example


def _without_imports(statement: _Statement, unused: set[str]) -> str:
    """The sandbox need not have a package that only the examples use."""
    packages = statement.scope.imports
    gone = {n for n in unused & packages.keys() if packages[n] not in sys.stdlib_module_names}
    if not gone:
        return statement.text
    match parse_untrusted(statement.source):
        case [ast.Import() | ast.ImportFrom() as node]:
            node.names = [a for a in node.names if (a.asname or a.name).split(".")[0] not in gone]
            return statement.comments + (f"{ast.unparse(node)}\n" if node.names else "")
    return statement.text
