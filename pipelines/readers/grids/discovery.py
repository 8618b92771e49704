"""Finding gridded files, and telling what one holds."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from pipelines.config.inputs import Dates
from pipelines.errors import InputError
from pipelines.geometry.grid import Grid
from pipelines.pollutants import POLLUTANTS
from pipelines.readers.date_patterns import has_date, has_hour
from pipelines.readers.grids import cf_grid
from pipelines.readers.grids.cadence import is_sub_daily
from pipelines.readers.grids.container import Container, is_container, open_container, text_attribute
from pipelines.readers.grids.meaning import factor_to_pollutant, named_pollutant
from pipelines.readers.grids.scan import describe, layout_of
from pipelines.readers.sources import files_of_days, find_files, latest_before, nothing_arrived

_FORECAST_DAYS = 10  # how far back an issue is sought
_PREFERRED = (
    "8HRMAX",
    "MDA8",
    "1HRMAX",
    "FRM",
    "TOT",
)  # parts of the names of the fields that match monitors


@dataclass(frozen=True)
class GridDescription:
    variables: dict[str, str]  # each gridded variable, with its units as stated
    pollutants: dict[str, str]  # each pollutant that the file seems to hold, with its likeliest variable


def describe_grid_file(path: Path) -> GridDescription | None:
    """None unless it is of a gridded format."""
    if not is_container(path):
        return None
    with open_container(path) as container:
        names = layout_of(container).gridded_names(container)
        pollutants: dict[str, str] = {}
        for name in sorted(names, key=lambda name: (_preference(name), len(name))):
            pollutant = named_pollutant(name, text_attribute(container.variables[name], "standard_name"))
            if pollutant in POLLUTANTS and pollutant not in pollutants and _fits(container, name, pollutant):
                pollutants[pollutant] = name
        return GridDescription(
            {name: text_attribute(container.variables[name], "units") for name in names}, pollutants
        )


def read_grid_cells(path: Path | Container) -> Grid:
    """The grid of any gridded file: that of its first variable of the most dimensions that has one."""
    with nullcontext(path) if isinstance(path, Container) else open_container(path) as container:
        layout, faults = layout_of(container), []
        for name in sorted(layout.gridded_names(container), key=lambda name: -container.variables[name].ndim):
            try:
                return layout.grid_of(container, name)
            except InputError as fault:
                faults.append(fault)
        if faults:
            raise faults[0]
        return cf_grid.bare_grid(container)


def find_grid_files(
    sources: Sequence[str],
    key: str,
    dates: Dates | None = None,
    cache: Path | None = None,
    *,
    offline: bool = False,
    forecasts: bool = False,
) -> list[Path]:
    """As `find_files`, with a day more at each end for hourly files, as local days straddle UTC days.

    `forecasts` are named for the day of their issue, so the latest that came before the first day counts too.
    """
    patterns = [source for source in sources if has_date(source)]
    if not (dates and dates.start and patterns):
        return find_files(sources, key, dates, cache, offline=offline)

    def of_day(day: date) -> list[Path]:
        return files_of_days(patterns, key, day, day, cache, offline)

    paths = files_of_days(sources, key, dates.start, dates.end, cache, offline)
    if forecasts:
        paths += latest_before(dates.start, _FORECAST_DAYS, of_day)
    if not paths:
        raise nothing_arrived(sources, key, dates)
    if any(map(has_hour, patterns)) or any(map(_is_hourly, {paths[0], paths[-1]})):
        paths += [] if forecasts else of_day(dates.start - timedelta(1))
        paths += of_day(dates.end + timedelta(1)) if dates.end else []
    return list(dict.fromkeys(paths))


def _is_hourly(path: Path) -> bool:
    """A file of one step that does not give its length may be one of 24."""
    with open_container(path) as container:
        names = layout_of(container).gridded_names(container)
        if not names:
            return False
        try:
            variable = describe(container, max(names, key=lambda name: container.variables[name].ndim))
        except InputError:  # of a variable that may not be wanted; if it is, reading it says so
            return True
    return bool(variable.steps) and is_sub_daily(variable) is not False


def _preference(name: str) -> int:
    return next((rank for rank, part in enumerate(_PREFERRED) if part in name.upper()), len(_PREFERRED))


def _fits(container: Container, name: str, pollutant: str) -> bool:
    """Whether its units suit: the gas NO3 is not the particles' nitrate, nor are emissions ozone."""
    variable = describe(container, name)
    try:
        factor_to_pollutant(variable, pollutant, None if variable.units else POLLUTANTS[pollutant].unit)
    except InputError:
        return False
    return True
