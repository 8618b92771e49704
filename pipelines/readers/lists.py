"""The lists that a run may name: points to predict at, held-out sites, and folds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pipelines.errors import InputError
from pipelines.readers.coordinates import LATITUDE_NAMES, LONGITUDE_NAMES, parse_coordinates
from pipelines.readers.monitors.wanted import standard_name
from pipelines.readers.sites import plain_digits, site_key
from pipelines.readers.tables.dates import parse_dates
from pipelines.readers.tables.files import open_tables
from pipelines.readers.tables.frames import TableSource
from pipelines.readers.tables.numbers import decimal_mark, is_missing, parse_numbers
from pipelines.readers.tables.table import Heading, column_key, map_text

Columns = dict[str, tuple[str, ...]]  # each role's names, as `column_key` gives them

_SITES: Columns = {"site": ("site", "siteid", "aqssiteid", "sites", "id")}
_FOLDS: Columns = {**_SITES, "fold": ("fold", "folds")}
_POINTS: Columns = {
    "id": ("id", "pointid", "site", "name"),
    "longitude": LONGITUDE_NAMES,
    "latitude": LATITUDE_NAMES,
}
STAYS: Columns = {
    "id": ("id", "personid", "subjectid", "participantid", "person"),
    "start": ("start", "startdate"),
    "end": ("end", "enddate"),
}


def read_points(path: TableSource) -> pd.DataFrame:
    """Columns id (text), longitude and latitude, in the file's order."""
    cells = read_list(path, _POINTS)
    longitude, latitude = _coordinates(path, cells)
    _refuse(path, cells, cells["id"].duplicated(), "id", "appears twice. Give each point its own id")
    return pd.DataFrame({"id": cells["id"].tolist(), "longitude": longitude, "latitude": latitude})


def has_point_ids(header: list[str]) -> bool:
    return "id" in _find(header, _POINTS)


def read_point_inputs(path: TableSource, columns: Sequence[str]) -> pd.DataFrame:
    """Points that carry numeric `columns`, and a date and pollutant if the file has them.

    An id may then repeat, at one position. Pollutants have their standard names, such as pm25 for PM2.5.
    """
    numbers = {f"number {name}": (column_key(name),) for name in columns}
    cells = read_list(path, _POINTS | numbers, {"date": ("date",), "pollutant": ("pollutant",)})
    longitude, latitude = _coordinates(path, cells)
    points = pd.DataFrame({"id": cells["id"].astype(str), "longitude": longitude, "latitude": latitude})
    moved = points["id"].duplicated() & ~points.duplicated()
    _refuse(path, cells, moved, "id", "has two positions. Give each point its own id")
    if "date" in cells:
        points["date"] = parse_dates(cells["date"], str(path)).astype("datetime64[ns]")
        _refuse(path, cells, points["date"].isna(), "id", "has no date. Give it one, or remove the row")
    if "pollutant" in cells:
        points["pollutant"] = map_text(cells["pollutant"], standard_name).astype(str)
    _refuse(path, cells, points.duplicated(), "id", "appears twice. Keep one row for each date and pollutant")
    mark = decimal_mark(cells["longitude"], cells["latitude"])
    values = {name: parse_numbers(cells[f"number {name}"], str(path), name, mark) for name in columns}
    return points.assign(**values).reset_index(drop=True)


def read_sites(path: TableSource, known_sites: Iterable[str]) -> list[str]:
    """Each site once, spelt as in `known_sites` if it is one of them."""
    return list(dict.fromkeys(as_known(read_list(path, _SITES)["site"], known_sites)))


def read_folds(path: TableSource, known_sites: Iterable[str]) -> pd.DataFrame:
    """Columns site and fold, both text, with each site once."""
    cells = read_list(path, _FOLDS)
    unset = [is_missing(fold) for fold in cells["fold"]]
    _refuse(path, cells, np.array(unset), "site", "has no fold. Give it one, or remove the row")
    folds = pd.DataFrame(
        {"site": as_known(cells["site"], known_sites), "fold": map_text(cells["fold"], plain_digits)}
    ).drop_duplicates()
    _refuse(path, folds, folds["site"].duplicated(), "site", "is in two folds. Keep one of its rows")
    return folds.astype(str).reset_index(drop=True)


def kind_of_list(path: TableSource) -> str | None:
    """`cohort`, `folds`, `points` or `sites`; None for any other table, and so for every table of readings."""
    kinds = {"folds": _FOLDS, "points": _POINTS, "sites": _SITES}
    with open_tables(path, lambda row: Heading(len(_find(row, STAYS | _POINTS | _FOLDS)), row)) as tables:
        names = max(tables, key=lambda table: table.heading.score).heading.names
    if len(_find(names, STAYS)) == len(STAYS) and "value" not in map(column_key, names):
        return "cohort"
    if any("date" in column_key(name) or column_key(name) == "value" for name in names):
        return None
    return next((kind for kind, columns in kinds.items() if len(_find(names, columns)) == len(columns)), None)


def _find(header: list[str], columns: Columns) -> dict[str, int]:
    keys = [column_key(name) for name in header]
    found = {role: [keys.index(name) for name in names if name in keys] for role, names in columns.items()}
    return {role: positions[0] for role, positions in found.items() if positions}


def read_list(
    path: TableSource, columns: Columns, optional: Columns | None = None, private: bool = False
) -> pd.DataFrame:
    """Cells by role. The first row of a `private` table is never quoted, in case it is no header."""
    with open_tables(path, lambda row: Heading(len(_find(row, columns)), row)) as tables:
        table = max(tables, key=lambda table: table.heading.score)
        positions = _find(table.heading.names, columns | (optional or {}))
        titles = {role: role.removeprefix("number ") for role in columns}
        if missing := [title for role, title in titles.items() if role not in positions]:
            present = ", ".join(table.heading.names)[:200] or "none"
            present = "" if private else f"; it has {present}"
            raise InputError(
                f"{path} has no column {missing[0]!r}{present}. "
                f"Give it a header with {', '.join(titles.values())}."
            )
        if sum(other.heading.score == len(columns) for other in tables) > 1:
            raise InputError(f"{path} holds several such lists. Keep one sheet or file in it.")
        cells = table.cells(positions)
    if cells.empty:
        raise InputError(f"{path} has no rows under its header. Add some, or remove it from the settings.")
    for role in columns:
        if role in ("id", "site", "fold") and (empty := cells[role] == "").any():
            raise InputError(f"{path}, line {empty.idxmax()}: {role} is empty. Fill it in or remove the row.")
    return cells


def _coordinates(path: TableSource, cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    longitude, latitude = parse_coordinates(cells, str(path))
    _refuse(path, cells, np.isnan(longitude), "id", "has no coordinates. Give them, or remove the row")
    return longitude, latitude


def as_known(sites: pd.Series, known_sites: Iterable[str]) -> pd.Series:
    """Each spelt as the one known identifier that a spreadsheet could have made into it."""
    by_key = defaultdict(set)
    for site in known_sites:
        by_key[site_key(site)].add(str(site))

    def spelt(site: str) -> str:
        candidates = by_key[site_key(site)]
        return min(candidates) if len(candidates) == 1 else site

    return map_text(sites, spelt)


def _refuse(
    path: TableSource, cells: pd.DataFrame, wrong: pd.Series | np.ndarray, role: str, problem: str
) -> None:
    if wrong.any():
        line = cells.index[np.argmax(wrong)]
        raise InputError(f"{path}, line {line}: {role} {cells.at[line, role]!r} {problem}.")
