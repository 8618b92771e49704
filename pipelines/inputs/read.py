"""Read the monitors, open the grids, and keep what the two have in common."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial

import pandas as pd

from pipelines.config.inputs import ModelGrid
from pipelines.config.settings import InputSettings
from pipelines.errors import InputError
from pipelines.features.predictors import Gridded
from pipelines.inputs import checks
from pipelines.inputs.days import NoCommonDay, NotArrived, Supply, check_years, choose_days, no_common_day
from pipelines.inputs.files import MONITORS, SECONDARY, SITES, Files, find_inputs, unchanged
from pipelines.inputs.finder import Finder, Held
from pipelines.inputs.reuse import Reuse
from pipelines.inputs.screen import Screening, screen_readings
from pipelines.phrases import counted
from pipelines.readers.monitors.gather import combine_files, read_file
from pipelines.readers.monitors.readings import Readings, select_readings
from pipelines.readers.monitors.reasons import Reason
from pipelines.readers.monitors.rows import within
from pipelines.readers.monitors.wanted import wanted_pollutants
from pipelines.readers.tables.frames import Frame
from pipelines.scoring.splits import ALL
from pipelines.spans import Span
from pipelines.store.ingested import MONITOR_COLUMNS, Inputs, SecondaryInputs
from pipelines.store.screened import StoredFlags


def read_inputs(settings: InputSettings, offline: bool = False, held: Held | None = None) -> Inputs:
    """All of `ingest` but the storing."""
    files = find_inputs(settings, offline, held)
    with unchanged(files):
        return read_files(settings, files, held=held)


def read_files(
    settings: InputSettings, files: Files, reuse: Reuse | None = None, held: Held | None = None
) -> Inputs:
    frames = held.tables if held else {}
    readings = read_monitors(settings, files, reuse, frame=frames.get(MONITORS))
    _keep_placed(settings, readings)
    gridded, supplies = Gridded(), list[Supply]()
    if settings.has_layers:
        from pipelines.inputs.layers import open_gridded  # slow to import, and not always needed

        gridded, supplies = open_gridded(settings, files, readings, reuse.headers if reuse else None, held)
        gridded = reuse.gridded(gridded) if reuse else gridded
    _keep_on_grids(readings, gridded)
    monitored = Supply("monitors", frozenset(readings.table["date"].drop_duplicates().dt.date))
    days, waiting = choose_days(settings.dates, monitored, supplies)
    readings.drop(~readings.table["date"].isin(pd.to_datetime(days)), Reason.NO_GRID_DAY)
    if not supplies:
        readings.notes += check_years(days, settings.dates, partial(_first_row_of, readings))
    for pollutant in settings.pollutant:
        _compare_with_model(settings.grid, readings, gridded, pollutant)
    store = reuse.flags if reuse else StoredFlags(settings.output, ALL.name, read_only=True, afresh=True)
    table, days, screened = screen_readings(
        Screening.of(settings), settings.pollutant, readings, gridded, days, store
    )
    for pollutant in settings.pollutant:
        checks.warn_of_values(readings, pollutant)

    counts = readings.counts()
    notes = _summary(readings, counts, days) + _absences(supplies, monitored.days, waiting) + readings.notes
    secondary = None
    if settings.monitors.secondary:
        usable = days if supplies else Span(days[0], days[-1]).days
        secondary, more = _read_secondary(settings, files, reuse, gridded, usable, frames.get(SECONDARY))
        notes += [re.sub("^(Warning: )?", r"\1monitors.secondary: ", note) for note in more]
    newest = max(max(supply.days) for supply in (monitored, *supplies))
    return Inputs(
        table.reset_index(drop=True),
        readings.dropped(),
        days,
        waiting,
        gridded,
        len(readings.rows),
        counts,
        notes,
        newest,
        secondary,
        screened,
    )


def read_monitors(
    settings: InputSettings,
    files: Files,
    reuse: Reuse | None = None,
    every_pollutant: bool = True,
    frame: Frame | None = None,
) -> Readings:
    """A `frame` is read in place of the files."""
    options, dates = settings.monitors, settings.dates
    wanted = wanted_pollutants(settings.pollutant, options.parameter_codes)
    columns = [covariate.column for covariate in settings.covariates if covariate.column]
    if taken := [
        name for name in columns if name in MONITOR_COLUMNS and name not in ("longitude", "latitude")
    ]:
        raise InputError(f"covariates: the column {taken[0]!r} is part of every reading. Choose another.")
    columns = [name for name in columns if name not in MONITOR_COLUMNS]
    read = reuse.read_file if reuse else read_file
    parts = [read(path, wanted, options, dates, columns) for path in files[MONITORS]]
    parts += [read_file(frame, wanted, options, dates, columns)] if frame else []
    if not every_pollutant and any(part.pollutants for part in parts):
        parts[0] = replace(parts[0], pollutants=list(range(len(wanted))))
    found = combine_files(parts, wanted, options, dates, *files.get(SITES, ()))
    del parts  # their rows take as much memory again
    if found.held is None and not dates.start:
        names = frame or ", ".join(map(str, files[MONITORS][:3]))
        raise NoCommonDay(f"There are no rows with a date in {names}. Check the download.")
    days = found.rows["date"].dropna().to_numpy("datetime64[D]") if len(found.rows) else None
    if days is None or not within(days, dates).any():
        raise no_common_day(
            dates, [Supply("monitors", (found.held.start, found.held.end) if found.held else ())]
        )
    readings = select_readings(found, wanted, options, dates)
    checks.leave_out(readings, options.exclude, settings.pollutant)
    _require_readings(readings)
    return readings


def _read_secondary(
    settings: InputSettings,
    files: Files,
    reuse: Reuse | None,
    gridded: Gridded,
    days: Sequence[date],
    frame: Frame | None,
) -> tuple[SecondaryInputs | None, list[str]]:
    """It is read as the monitors are. It adds no day to the run, and holds none up."""
    options = settings.monitors.secondary
    own = settings.model_copy(update={"monitors": options})
    own_files = {key.replace(".secondary", ""): paths for key, paths in files.items() if ".secondary" in key}
    absent = "Warning: there is no reading for these days, so the fits go without. Check the feed."
    if not (own_files[MONITORS] or frame):
        return None, [absent]
    try:
        readings = read_monitors(own, own_files, reuse, every_pollutant=False, frame=frame)
        readings.drop(readings.table["longitude"].isna(), Reason.NO_COORDINATES)
        _require_readings(readings)
        with suppress(checks.NoneInside):  # one of several regions may have no sensor
            _keep_placed(own, readings)
            _keep_on_grids(readings, gridded)
        readings.drop(~readings.table["date"].isin(pd.to_datetime(days)), Reason.NOT_A_DAY_OF_THE_RUN)
        for pollutant in settings.pollutant:
            _compare_with_model(own.grid, readings, gridded, pollutant)
    except (NoCommonDay, NotArrived):
        return None, [absent]
    except InputError as error:
        raise InputError(f"monitors.secondary: {error}") from None
    notes = _summary(readings, readings.counts(), days) + readings.notes + [absent] * readings.table.empty
    return SecondaryInputs(readings.table.reset_index(drop=True), readings.dropped()), notes


def _keep_on_grids(readings: Readings, gridded: Gridded) -> None:
    if gridded.grid:
        checks.keep_on_grid(readings, gridded.grid, "the grid")
    for name, layer in gridded.covariates.items():
        checks.keep_on_grid(readings, layer.grid, f"the grid of covariate {name}")


def _compare_with_model(grid: ModelGrid | None, readings: Readings, gridded: Gridded, pollutant: str) -> None:
    if grid is None:
        checks.compare_with_columns(readings, pollutant)
    elif not grid.proxy:
        checks.compare_with_grid(readings, pollutant, gridded.model[pollutant])


def _first_row_of(readings: Readings, day: date) -> str:
    return readings.where((readings.table["date"] == pd.Timestamp(day)).idxmax())


def _keep_placed(settings: InputSettings, readings: Readings) -> None:
    unplaced = readings.table["longitude"].isna()
    if settings.needs_positions:
        readings.drop(unplaced, Reason.NO_COORDINATES)
        _require_readings(readings)
    elif unplaced.any():
        readings.notes.append(
            f"Warning: {readings.table['site'][unplaced].nunique()} site(s) have no coordinates. Their "
            "readings are kept here, and dropped by a run with a grid, a region or models."
        )
    if settings.region:
        outline = Finder(settings.downloads, offline=True).outline(
            settings.region
        )  # `find_inputs` has fetched it
        assert outline
        inside = partial(outline.contains, buffer_km=settings.region.buffer_km)
        checks.keep_inside(readings, inside, Reason.OUTSIDE_REGION, "the region")


def _require_readings(readings: Readings) -> None:
    if readings.table.empty:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in readings.counts().items())
        raise InputError(
            f"No row of {', '.join(readings.files[:3])} can be used: {reasons}. "
            "Check the files and the options under monitors."
        )


def _summary(readings: Readings, counts: dict[str, int], days: Sequence[date]) -> list[str]:
    table, dropped = readings.table, sum(counts.values())
    when = f"on {days[0]}" if len(days) == 1 else f"on {len(days):,} days from {days[0]} to {days[-1]}"
    return [
        f"{counted(len(table), 'reading')} at {counted(table['site'].nunique(), 'site')} {when}, "
        f"from {len(readings.rows) - dropped:,} of {len(readings.rows):,} rows.",
        *(f"{counted(count, 'row')} dropped: {reason}" for reason, count in counts.items()),
    ]


def _absences(supplies: list[Supply], wanted: Collection[date], waiting: dict[date, str]) -> list[str]:
    """Days asked for that wait, or else the days with readings that the grids begin and do not finish."""
    if waiting:
        first = min(waiting)
        return [f"{len(waiting):,} day(s) asked for lack input, the first being {first} ({waiting[first]})."]
    notes = []
    for supply in supplies:
        if begun := sorted(day for day in supply.incomplete if day in wanted):
            notes.append(
                f"{len(begun):,} day(s) are left out, such as {begun[-1]} ({supply.lack(begun[-1])})."
            )
    return notes
