"""Counts and lists in messages."""

from collections.abc import Collection
from itertools import islice


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_few(names: Collection[str], most: int) -> str:
    """Such as `a, b and 7 more`."""
    return ", ".join(islice(names, most)) + (f" and {len(names) - most} more" if len(names) > most else "")
