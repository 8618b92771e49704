"""The folder `ingest`: the readings, the rows left out, and one small file for each gridded field and day."""

import json
import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.features.predictors import Gridded
from pipelines.geometry.grid import Grid, Layer
from pipelines.spans import Span
from pipelines.store.fingerprints import fingerprint
from pipelines.store.large_csv import write_large_csv

MONITOR_COLUMNS = ["site", "longitude", "latitude", "date", "pollutant", "value", "units"]
_TEXT_COLUMNS = ("site", "pollutant", "units")

Contents = dict[str, Any]  # as in contents.json
Visit = Callable[[str | None, date, np.ndarray], None]  # sees each field, with its pollutant if it has one


@dataclass(frozen=True)
class Ingested:
    readings: pd.DataFrame  # `MONITOR_COLUMNS`, then a matched table's numbers; by site, date and pollutant
    days: tuple[date, ...]  # to work on, with readings or without
    waiting: dict[date, str]  # days asked for whose input has not come, and why
    gridded: Gridded
    day_digests: dict[date, str]  # of all the gridded inputs of each day
    fingerprint: str  # of the content, whatever files it came in

    @property
    def span(self) -> Span:
        """From the first day to the last, with any that lie between them and have no inputs."""
        return Span(self.days[0], self.days[-1])


@dataclass(frozen=True)
class Inputs:
    """What is to be stored. Its layers read the users' files."""

    readings: pd.DataFrame
    dropped: pd.DataFrame
    days: tuple[date, ...]
    waiting: dict[date, str]
    gridded: Gridded
    rows: int  # in the monitor files, of the pollutants and dates
    dropped_counts: dict[str, int]  # by reason
    notes: list[str]


def write_ingested(folder: Path, inputs: Inputs, visit: Visit) -> None:
    """Into a new folder, which the caller puts in place."""
    folder.mkdir()
    write_large_csv(folder / "monitors.csv", inputs.readings[MONITOR_COLUMNS])
    write_large_csv(folder / "dropped.csv", inputs.dropped)
    inputs.readings.to_parquet(folder / "readings.parquet", index=False, compression=None)
    (folder / "contents.json").write_text(json.dumps(_contents(inputs, folder, visit)), encoding="utf-8")


def keep_other_files(old: Path, new: Path) -> None:
    """What a user has saved in the folder must outlive its replacement."""
    ours = {"fields", *(path.name for path in new.iterdir())}
    for path in old.iterdir() if old.is_dir() else ():
        if path.name not in ours and path.is_dir() and not path.is_symlink():
            shutil.copytree(path, new / path.name, symlinks=True)
        elif path.name not in ours:
            shutil.copy2(path, new, follow_symlinks=False)


def read_ingested(folder: Path) -> Ingested:
    def layer(role: str, name: str, described: Contents, days: tuple[date, ...] | None) -> Layer:
        crs, x_edges, y_edges = described["grid"].values()
        read = partial(_read_field, (folder / described["folder"]).absolute(), days is None)
        return Layer(Grid(crs, tuple(x_edges), tuple(y_edges)), described["units"], days, read)

    contents = json.loads((folder / "contents.json").read_bytes())
    return _assemble(pd.read_parquet(folder / "readings.parquet"), contents, layer)


def as_ingested(inputs: Inputs) -> Ingested:
    """What writing and reading back would give, without the writing."""

    def layer(role: str, name: str, described: Contents, days: tuple[date, ...] | None) -> Layer:
        source = getattr(inputs.gridded, role)[name]
        return replace(source, days=days, read=partial(_as_double, source.read))

    return _assemble(inputs.readings, _contents(inputs, None, None), layer)


def _contents(inputs: Inputs, folder: Path | None, visit: Visit | None) -> Contents:
    """Takes the digest of each field in turn, and saves it if there is a folder."""
    layers: Contents = {"model": {}, "covariates": {}}
    for role in layers:
        for number, (name, layer) in enumerate(getattr(inputs.gridded, role).items()):
            place, digests = f"fields/{role}-{number}", {}  # a variable's name may not suit a folder
            for day in inputs.days[:1] if layer.days is None else inputs.days:
                values, label = _as_double(layer.read, day), _label(day, layer.days is None)
                digests[label] = fingerprint(values)
                if folder:
                    (folder / place).mkdir(parents=True, exist_ok=True)
                    np.save(folder / place / f"{label}.npy", _smallest(values))
                if visit:
                    visit(name if role == "model" else None, day, values)
            described = {"grid": asdict(layer.grid), "units": layer.units, "digests": digests}
            layers[role][name] = {"folder": place, **described}
    columns = [[name, *_canonical(inputs.readings[name])] for name in inputs.readings]
    return {
        "days": [str(day) for day in inputs.days],
        "waiting": {str(day): reason for day, reason in inputs.waiting.items()},
        "layers": layers,
        "fingerprint": fingerprint(columns, inputs.days, layers),
    }


def _assemble(readings: pd.DataFrame, contents: Contents, make_layer: Callable[..., Layer]) -> Ingested:
    days = tuple(map(date.fromisoformat, contents["days"]))
    layers: dict[str, dict[str, Layer]] = {role: {} for role in contents["layers"]}
    settled, digests = [], list[Mapping[str, str]]()
    for role, named in contents["layers"].items():
        for name, described in named.items():
            is_constant = "constant" in described["digests"]
            layers[role][name] = make_layer(role, name, described, None if is_constant else days)
            settled.append((name, described["grid"], described["units"]))
            digests.append(described["digests"])
    every_day = fingerprint(settled)
    return Ingested(
        readings.astype({"date": "datetime64[ns]", **dict.fromkeys(_TEXT_COLUMNS, "str")}),
        days,
        {date.fromisoformat(day): reason for day, reason in contents["waiting"].items()},
        Gridded(**layers),
        {day: fingerprint(every_day, [d[_label(day, "constant" in d)] for d in digests]) for day in days},
        contents["fingerprint"],
    )


def _label(day: date, is_constant: bool) -> str:
    return "constant" if is_constant else str(day)


def _read_field(folder: Path, is_constant: bool, day: date) -> np.ndarray:
    return np.load(folder / f"{_label(day, is_constant)}.npy").astype(float)


def _as_double(read: Callable[[date], np.ndarray], day: date) -> np.ndarray:
    return np.asarray(read(day), float)


def _smallest(values: np.ndarray) -> np.ndarray:
    """In single precision, where that loses nothing."""
    with np.errstate(over="ignore"):
        single = values.astype("float32")
    return single if np.array_equal(single, values, equal_nan=True) else values


def _canonical(column: pd.Series) -> list[np.ndarray]:
    if column.name not in _TEXT_COLUMNS:
        return [column.to_numpy()]
    codes, texts = pd.factorize(column)
    return [codes, np.asarray(texts, object)]
