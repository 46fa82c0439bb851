"""Makes one transcript of calls that each repeat their whole conversation."""

from collections import Counter, defaultdict

from bench.core.records import ChatMessage


class Transcript:
    def __init__(self, messages: list[ChatMessage], start: int) -> None:
        """`messages` is added to in place. Those before `start` are of other conversations."""
        self._messages = messages
        self._positions: dict[object, list[int]] = defaultdict(list)
        self._indexed = start

    def place(self, sent: list[ChatMessage]) -> list[int]:
        """Add the messages that are new, and return where each of `sent` is."""
        positions, seen = [], Counter[object]()
        for message in sent:
            self._index()
            key = _gist(message)
            if seen[key] < len(self._positions[key]):
                positions.append(self._positions[key][seen[key]])
            else:
                positions.append(len(self._messages))
                self._messages.append(message)
            seen[key] += 1
        return positions

    def _index(self) -> None:
        for position in range(self._indexed, len(self._messages)):
            self._positions[_gist(self._messages[position])].append(position)
        self._indexed = len(self._messages)


def _gist(message: ChatMessage) -> object:
    """What an agent's own copy of a message has in common with it."""
    calls = tuple((call.id, call.name) for call in message.tool_calls)
    content = str(message.content) if message.has_images else message.text.strip()
    return message.role, message.tool_call_id, calls or content
