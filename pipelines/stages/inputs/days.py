"""The days that a run can work on, given the days that each of its sources has."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from pipelines.config.inputs import Dates
from pipelines.errors import DlfuseError, InputError, TryLater
from pipelines.spans import Span

_MAX_WAITING_DAYS = 40_000


@dataclass(frozen=True)
class Supply:
    name: str
    days: Collection[date]
    incomplete: Mapping[date, str] = field(default_factory=dict)  # days begun, and what they lack

    def __str__(self) -> str:
        held = Span(min(self.days), max(self.days)).in_words() if self.days else "no whole day"
        return f"{self.name}: {held}"

    def lack(self, day: date) -> str:
        return f"{self.name}: {self.incomplete.get(day, 'the files do not have this day').rstrip('.')}"


def choose_days(
    dates: Dates, monitors: Supply, layers: Sequence[Supply]
) -> tuple[tuple[date, ...], dict[date, str]]:
    """The days to work on, and those asked for that must wait. A day with fields needs no reading."""
    common = set(monitors.days).intersection(*(layer.days for layer in layers))
    if not common:
        raise no_common_day(dates, [monitors, *layers])
    first, last = dates.start or min(common), dates.end or max(common)
    needed = layers or [monitors]
    supplied = set(needed[0].days).intersection(*(supply.days for supply in needed))
    days = tuple(sorted(day for day in supplied if first <= day <= last))
    if not (dates.start or dates.end):
        return days, {}
    if (last - first).days > _MAX_WAITING_DAYS:
        raise InputError(f"dates: {first} to {last} is over a century. Leave out the end that has no limit.")
    # Monitors that sample every third day leave gaps which no wait will fill.
    since = first if layers else max(first, days[-1])
    absent = [day for day in Span(since, last).days if day not in supplied]
    return days, {day: next(s.lack(day) for s in needed if day not in s.days) for day in absent}


def no_common_day(dates: Dates, supplies: Sequence[Supply]) -> DlfuseError:
    """`TryLater` if the days asked for lie beyond the end of a source, and so may yet come."""
    start, end = dates.start, dates.end
    asked = " to ".join(dict.fromkeys([str(start or "the first day"), str(end or "the last day")]))
    facts = "; ".join(map(str, supplies))
    for supply in supplies:
        begun = [day for day in supply.incomplete if (start or day) <= day <= (end or day)]
        if begun:
            facts += f". {max(begun)} is incomplete: {supply.incomplete[max(begun)].rstrip('.')}"
            break
    behind = start and any(max(supply.days, default=date.min) < start for supply in supplies)
    passed = end and any(min(supply.days, default=date.min) > end for supply in supplies)
    if behind and not passed:
        return TryLater(f"The inputs for {asked} have not arrived yet ({facts}). Try later, or change dates.")
    within = f" with dates, {asked}" if start or end else ""
    return InputError(f"The inputs have no day in common{within} ({facts}). Check the files and dates.")
