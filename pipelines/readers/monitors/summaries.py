"""What the columns of AQS say of a row: its duration, standard, event and completeness."""

import re
from enum import IntEnum

import numpy as np
import pandas as pd

from pipelines.pollutants import Metric
from pipelines.readers.monitors.wanted import averaging_hours
from pipelines.readers.tables.numbers import parse_numbers
from pipelines.readers.tables.table import column_key, spellings, spread


class Duration(IntEnum):
    DAILY = 0  # gives the daily metric as it is
    BLOCK = 1  # so does a 24-hour average of hours, but its completeness is on the row that follows
    HOURS = 2  # the mean of the hours that there are
    SAMPLE = 3  # one hour
    UNUSABLE = 4


class Event(IntEnum):
    """Where a monitor and day have several, the lower wins."""

    EXCLUDED = 0
    CONCURRED_EXCLUDED = 1  # only the events that EPA has agreed to
    INCLUDED = 2
    NONE = 3
    UNKNOWN = 4


_SUMMARY_DURATIONS: dict[Metric, dict[str, Duration]] = {
    "mean": {"24hour": Duration.DAILY, "24hrblkavg": Duration.BLOCK, "1hour": Duration.HOURS},
    "max_1h": {"1hour": Duration.DAILY},
    "max_8h_begin": {"8hrrunavgbeginhour": Duration.DAILY},
    "max_8h_end": {"8hrrunavgendhour": Duration.DAILY},
}
_AVERAGED_HOURS: dict[Metric, int] = {"mean": 24, "max_1h": 1, "max_8h_begin": 8, "max_8h_end": 8}
_EVENT_QUALIFIER = re.compile(r"(^|[,;]\s*)[RI][A-U]\b", re.IGNORECASE)  # requested for exclusion, or noted


def durations(cells: pd.DataFrame, metric: Metric, hourly: bool) -> np.ndarray | Duration:
    if "duration" in cells:
        known = _SUMMARY_DURATIONS[metric]
        if hourly:  # filters' 24-hour samples come in the same layout as hours
            known = {"1hour": Duration.SAMPLE, "24hour": known.get("24hour", Duration.UNUSABLE)}
        found = [known.get(column_key(text), Duration.UNUSABLE) for text in spellings(cells["duration"])]
        return spread(cells["duration"], found, "int8")
    if hourly:
        return Duration.SAMPLE
    if "pollutant" in cells:
        fits = [
            averaging_hours(text) in (None, _AVERAGED_HOURS[metric]) for text in spellings(cells["pollutant"])
        ]
        return np.where(spread(cells["pollutant"], fits, bool), Duration.DAILY, Duration.UNUSABLE)
    return Duration.DAILY


def standard_ranks(cells: pd.DataFrame) -> np.ndarray | int:
    """Lowest for the newest standard that is not an annual one."""

    def rank(text: str) -> int:
        year = re.search(r"(19|20)\d\d", text)
        return 1000 * ("annual" in text.lower()) + (2100 - int(year[0]) if year else 500)

    if "standard" not in cells:
        return rank("")
    return spread(cells["standard"], [rank(text) for text in spellings(cells["standard"])], "int16")


def events(cells: pd.DataFrame) -> np.ndarray | Event:
    def event(text: str) -> Event:
        if "excluded" in text:
            return Event.CONCURRED_EXCLUDED if "concurred" in text else Event.EXCLUDED
        return Event.INCLUDED if re.search("inc(lu|ul|u)ded", text) else Event.NONE  # AQS has misspelt it

    if "event" in cells:
        return spread(cells["event"], [event(text.lower()) for text in spellings(cells["event"])], "int8")
    if "qualifier" in cells:
        flagged = [bool(_EVENT_QUALIFIER.search(text)) for text in spellings(cells["qualifier"])]
        return spread(cells["qualifier"], np.where(flagged, Event.INCLUDED, Event.NONE), "int8")
    return Event.UNKNOWN


def completeness(cells: pd.DataFrame, file: str) -> np.ndarray | float:
    """The share of the day's hours or windows that a row rests on; NaN if it does not say."""
    if "percent" in cells:
        return parse_numbers(cells["percent"], file, "the percentage complete") / 100
    if "count" not in cells:
        return np.nan
    texts = spellings(cells["duration"])
    expected = spread(cells["duration"], [1 if text.startswith("24") else 24 for text in texts], float)
    if "standard" in cells:
        newest = [bool(re.search("ozone.*2015", text.lower())) for text in spellings(cells["standard"])]
        expected[spread(cells["standard"], newest, bool)] = 17
    return parse_numbers(cells["count"], file, "the observation count") / expected
