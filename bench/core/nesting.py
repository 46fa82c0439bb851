"""How deep the data in users' files and options, and in agents' requests, may be nested."""

DEEPEST = 100
"""Far above real use, and far enough below Python's own limit for any code that walks the data."""

TOO_DEEP = f"nested deeper than the limit of {DEEPEST} levels"


def is_too_deep(value: object) -> bool:
    level = [value]
    for _ in range(DEEPEST + 1):
        nests = [item for item in level if isinstance(item, dict | list)]
        if not nests:
            return False
        level = [
            item for nest in nests for item in (nest.values() if isinstance(nest, dict) else nest)
        ]
    return True
