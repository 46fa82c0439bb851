"""Text to tokens and back, with the special tokens that a model expects and no others."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from bench.core.errors import AttemptError
from bench.stats.likelihoods import shared_length

Ids = list[int]

_ANCHOR_TOKENS = 4


class Tokens:
    def __init__(self, tokenizer: Any) -> None:
        self.tokenizer = tokenizer
        self.lock = threading.RLock()
        """A fast tokenizer fails when two threads use it."""
        self._special: dict[int, str] = {}
        bare, marked = self.bare("a"), self.marked("a")
        self._any_word = bare
        self._lead = marked[: marked.index(bare[0])] if bare and bare[0] in marked else []

    def bare(self, text: str) -> Ids:
        with self.lock:
            return list(
                self.tokenizer.encode(_valid(text), add_special_tokens=False, verbose=False)
            )

    def marked(self, text: str) -> Ids:
        """With all that the tokenizer adds at either end, as an encoder wants it."""
        with self.lock:
            return list(self.tokenizer.encode(_valid(text), verbose=False))

    def opened(self, text: str) -> Ids:
        """With one BOS if the tokenizer adds any, and never an EOS: the text is to go on."""
        ids = self.bare(text)
        return ids if ids[: len(self._lead)] == self._lead else self._lead + ids

    @property
    def start(self) -> Ids:
        """What stands before a text, so that its first token can be predicted."""
        marks = (self.tokenizer.bos_token_id, self.tokenizer.eos_token_id)
        return self._lead or [mark for mark in marks if mark is not None][:1] or self.bare("\n")

    def text(self, ids: Ids, after: Sequence[int] = ()) -> str:
        """Alone, SentencePiece would drop the first space, which code needs. Hence `after`."""
        anchor = list(after[-_ANCHOR_TOKENS:])
        before, whole = self._decode(anchor), self._decode(anchor + ids)
        return whole[len(before) :] if whole.startswith(before) else self._decode(ids)

    def reply(self, ids: Ids, after: Sequence[int], keeps: Callable[[str], bool]) -> str:
        """Like `text`, with the special tokens that `keeps` asks for."""
        kept = {t: name for t in set(ids) if (name := self._special_name(t)) and keeps(name)}
        parts, start = [], 0
        for place, token in enumerate(ids):
            if token in kept:
                parts += [self.text(ids[start:place], after), kept[token]]
                # Any ordinary token will do as an anchor, so that the next space is not lost.
                after, start = self._any_word, place + 1
        return "".join([*parts, self.text(ids[start:], after)])

    def _special_name(self, token: int) -> str:
        """The text of a token that decoding drops, and "" for any other."""
        if token not in self._special:
            self._special[token] = "" if self._decode([token]) else self.pieces([token])[0].strip()
        return self._special[token]

    def pieces(self, ids: Sequence[int]) -> list[str]:
        with self.lock:
            return [str(self.tokenizer.decode([token])) for token in ids]

    def _decode(self, ids: Ids) -> str:
        options = {"skip_special_tokens": True, "clean_up_tokenization_spaces": False}
        with self.lock:
            return str(self.tokenizer.decode(ids, **options))

    def split(
        self, context: str, continuations: Sequence[str], *, templated: bool
    ) -> tuple[Ids, list[Ids]]:
        """The tokens that all the whole texts share with the context, and the rest of each.

        One cut for all, so that their sums can be compared, which leaves each at least one token.
        """
        encode = self.bare if templated else self.opened
        wholes = [encode(context + text) for text in continuations]
        if not all(wholes):
            raise AttemptError("The context and a choice are both empty, so nothing can be scored.")
        # A last space belongs to the next word, as tokenizers have it.
        stem = encode(context if templated else context.rstrip())
        cut = shared_length([stem, *(whole[:-1] for whole in wholes)])
        return stem[:cut] or self.start, [whole[cut:] for whole in wholes]

    def windows(self, text: str, size: int) -> Iterator[tuple[Ids, Ids]]:
        """Contexts and continuations that predict each token once, from at most `size` inputs."""
        ids = self.start + self.bare(text)
        for first in range(len(self.start), len(ids), size):
            end = min(first + size, len(ids))
            yield ids[max(end - size - 1, 0) : first], ids[first:end]


def _valid(text: str) -> str:
    """JSON can hold half a surrogate pair, which no tokenizer takes."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
