"""Runs of calendar days, and their names in the run folder."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby


@dataclass(frozen=True, order=True)
class Span:
    """The days from `start` to `end`, both included."""

    start: date
    end: date

    def __str__(self) -> str:
        return str(self.start) if self.start == self.end else f"{self.start}_{self.end}"

    def in_words(self) -> str:
        """For a message, as `str` is for a path."""
        return str(self).replace("_", " to ")

    def __contains__(self, day: date) -> bool:
        return self.start <= day <= self.end

    @property
    def days(self) -> list[date]:
        return [self.start + timedelta(offset) for offset in range((self.end - self.start).days + 1)]


def spans_by(days: Sequence[date], key: Callable[[date], Hashable]) -> list[Span]:
    """Cut sorted days wherever `key` changes."""
    runs = [list(run) for _, run in groupby(days, key)]
    return [Span(run[0], run[-1]) for run in runs]
