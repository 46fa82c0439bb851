"""What n attempts at one problem say about k of them. Each is exact, and ignores their order."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import cache, lru_cache
from math import comb
from typing import NamedTuple


class Ballot(NamedTuple):
    answer: Hashable | None
    """None for an attempt that has no answer, and does not vote."""
    correct: bool


class Poll(NamedTuple):
    """All that the estimators need to know of one problem's attempts."""

    attempts: int
    correct: int
    camps: tuple[tuple[int, int], ...]
    """For each answer: how many attempts gave it, and how many of those are correct."""


def count_ballots(ballots: Sequence[Ballot]) -> Poll:
    sizes = Counter(ballot.answer for ballot in ballots if ballot.answer is not None)
    right = Counter(ballot.answer for ballot in ballots if ballot.correct)
    camps = sorted(_camp(size, right[answer]) for answer, size in sizes.items())
    return Poll(len(ballots), right.total(), tuple(camps))


@cache
def _camp(size: int, correct: int) -> tuple[int, int]:
    """One object for all like camps, or free-text answers would cost memory for each attempt."""
    return size, correct


def pass_at_k(n: int, correct: int, k: int) -> float:
    """The chance that any of k is correct (Chen et al. 2021, arXiv:2107.03374)."""
    return 1 - comb(n - correct, k) / comb(n, k)


def pass_hat_k(n: int, correct: int, k: int) -> float:
    """The chance that all of k are correct (Yao et al. 2024, arXiv:2406.12045)."""
    return comb(correct, k) / comb(n, k)


def vote_at_k(poll: Poll, k: int) -> float:
    """The chance that the commonest answer among k drawn without replacement is correct.

    Ties are split evenly. An answer that is correct in only some attempts counts by their share.
    """
    sizes = [size for size, _ in poll.camps]
    total = 0.0
    for place, (size, correct) in enumerate(poll.camps):
        if correct:
            rivals = (*sizes[:place], *sizes[place + 1 :])
            total += correct / size * _chance_to_win(size, rivals, poll.attempts, k)
    return min(total, 1.0)


@lru_cache(maxsize=4096)
def _chance_to_win(size: int, rivals: tuple[int, ...], n: int, k: int) -> float:
    """Sum, over the votes that the answer gets, the draws in which no rival gets more."""
    draws = comb(n, k)
    chance = 0.0
    for votes in range(max(1, k - (n - size)), min(size, k) + 1):
        rest = k - votes
        contenders = [rival for rival in rivals if rival >= votes] if rest >= votes else []
        harmless = n - size - sum(contenders)
        for (drawn, ties), ways in _draws_from(contenders, votes, rest, harmless).items():
            winning = comb(size, votes) * ways * comb(harmless, rest - drawn)
            chance += winning / (draws * (ties + 1))
    return chance


def _draws_from(
    groups: list[int], cap: int, rest: int, elsewhere: int
) -> dict[tuple[int, int], int]:
    """Ways to draw at most `cap` from each group, by how many are drawn and how many reach it."""
    ways = {(0, 0): 1}
    for position, group in enumerate(groups, start=1):
        room_later = elsewhere + cap * (len(groups) - position)
        choices = [comb(group, taken) for taken in range(cap + 1)]
        extended: defaultdict[tuple[int, int], int] = defaultdict(int)
        for (drawn, ties), count in ways.items():
            for taken in range(max(0, rest - drawn - room_later), min(cap, rest - drawn) + 1):
                extended[drawn + taken, ties + (taken == cap)] += count * choices[taken]
        ways = extended
    return ways


def default_ks(n: int) -> list[int]:
    """1 to n up to 10; past that 1, 2, 5, 10, 20, 50 and so on, and n."""
    if n <= 10:
        return list(range(1, n + 1))
    steps = (step * 10**power for power in range(len(str(n))) for step in (1, 2, 5))
    return [*(k for k in steps if k < n), n]
