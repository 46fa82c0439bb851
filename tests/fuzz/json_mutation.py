"""Changes one value of a JSON document, so that a fuzzer gets past the syntax."""

import copy
import json

_ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 0.5, 2**31, 2**64, -(2**64), 10**400, 1e308),
    *(float("nan"), float("inf"), [], {}, [[]], [None], [{}], {"": None}),
    *("", " ", "\0", "\n", "\ud800", "é", "..", "a" * 300, "9" * 5000, "1e999999999"),
]


def mutated(data, random, words, mutate_bytes):
    """Raises ValueError or RecursionError unless `data` is JSON."""
    root = [json.loads(data)]
    places = list(_places(root))
    holder, key = random.choice(places)
    value = holder[key]
    other_holder, other_key = random.choice(places)
    word = random.choice(words or [""])
    new = copy.deepcopy(
        random.choice([random.choice(_ODD_VALUES), other_holder[other_key], word]),
    )
    match random.randrange(8):
        case 0 if holder is not root:
            del holder[key]
        case 1:
            holder[key] = random.choice([[value], {word: value}])
        case 2 | 3 if isinstance(value, dict):
            value[word] = new
        case 2 | 3 if isinstance(value, list):
            value.insert(random.randint(0, len(value)), new)
        case 2 | 3 if isinstance(value, str):
            holder[key] = _mutated_text(value, mutate_bytes)
        case 4 if isinstance(holder, dict):
            name = random.choice([word, _mutated_text(key, mutate_bytes)])
            holder[name] = holder.pop(key)
        case _:
            holder[key] = new
    return json.dumps(root[0]).encode()


def _places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from _places(value)


def _mutated_text(text, mutate_bytes):
    data = text.encode(errors="replace")
    return mutate_bytes(data, len(data) + 32).decode(errors="surrogateescape")
