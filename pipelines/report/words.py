"""Names, dates and numbers as a reader would write them."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from pipelines.phrases import counted as counted
from pipelines.pollutants import POLLUTANTS
from pipelines.spans import Span


def pollutant_label(name: str) -> str:
    return POLLUTANTS[name].label if name in POLLUTANTS else name


def unit_label(units: str) -> str:
    return "no unit" if units == "1" else units.replace("ug/", "µg/").replace("/m3", "/m³")


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def day_label(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def span_label(span: Span) -> str:
    if span.start == span.end:
        return day_label(span.start)
    start = day_label(span.start).split()
    shared = 0 if span.start.year != span.end.year else 1 + (span.start.month == span.end.month)
    return f"{' '.join(start[: 3 - shared])} to {day_label(span.end)}"


def listed(names: Iterable[str], most: int = 6) -> str:
    names = list(dict.fromkeys(names))
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def quoted(*models: str) -> str:
    """Models' names in a sentence, where one such as `both` would otherwise read as a word."""
    return listed(f"“{name}”" for name in models)


def number(value: float, digits: int = 3) -> str:
    """With this many significant digits, never with an exponent; empty for NaN."""
    if not np.isfinite(value):
        return ""
    decimals = digits - 1 - int(np.floor(np.log10(abs(value)))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 6)}f}".replace("-", "−")
