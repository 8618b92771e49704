"""Predictions in memory, with the columns and variables of the command line's files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from dlfuse.arguments import as_day
from pipelines.errors import InputError
from pipelines.geometry.grid import Grid
from pipelines.options import suggestion
from pipelines.products.destinations import Memory
from pipelines.products.files import MEAN_PREFIX
from pipelines.readers.polygons import Polygons
from pipelines.spans import Span
from pipelines.store.ingested import Ingested

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALONG = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "exact"}


class Context(NamedTuple):
    """What a picture needs besides the predictions."""

    model: str
    ingested: Ingested
    cells: Grid | None
    areas: Polygons | None
    is_proxy: bool


@dataclass(frozen=True, repr=False, eq=False)
class Prediction:
    """What `Fusion.predict` gives. A part that was not asked for is None."""

    points: pd.DataFrame | None
    """A row for each point, day and pollutant, as in points.csv."""
    areas: pd.DataFrame | None
    """The same for areas."""
    grid: xr.Dataset | None
    """The maps, as in grid.nc."""
    draws: xr.Dataset | None
    """The joint draws at the points and areas, as in draws.zarr."""
    period_mean: "Prediction | None"
    """The same parts, for the mean over all the days."""
    notes: list[str]
    _context: Context = field(compare=False)

    @classmethod
    def of(
        cls,
        context: Context,
        periods: Sequence[Memory],
        mean: Memory | None,
        notes: list[str],
        prefix: str = "",
    ) -> "Prediction":
        def table(kind: str) -> pd.DataFrame | None:
            parts = [part for period in periods for part in period.tables.get(f"{prefix}{kind}.csv", ())]
            if not parts:
                return None
            rows = pd.concat(parts, ignore_index=True)
            return rows.astype({name: "datetime64[ns]" for name in ("date", "last_date") if name in rows})

        maps = [each.open_map(name) for each in periods if (name := f"{prefix}grid.nc") in each.maps]
        draws = [each.open_draws(name) for each in periods if (name := f"{prefix}draws.zarr") in each.draws]
        return cls(
            table("points"),
            table("areas"),
            xr.concat(maps, "time", **_ALONG) if maps else None,  # type: ignore[call-overload]
            xr.concat(draws, "date", **_ALONG) if draws else None,  # type: ignore[call-overload]
            cls.of(context, [mean], None, notes, MEAN_PREFIX) if mean else None,
            notes,
            context,
        )

    def plot(self, day: date | str | None = None, pollutant: str | None = None) -> "Figure":
        """Maps of the finest part on one day, with the monitors. By default: the first day and pollutant.

        >>> fused.predict(areas="areas.geojson", id="GEOID").plot().savefig("areas.png")
        """
        from pipelines.report.quick_look import quick_look

        context, steps = self._context, self._steps()
        names = list(dict.fromkeys(context.ingested.readings["pollutant"]))
        pollutant = pollutant or names[0]
        if pollutant not in names:
            raise InputError(f"There is no pollutant {pollutant!r}. {suggestion(pollutant, names)}")
        chosen = as_day(day) if day is not None else steps[0].start
        if (step := next((step for step in steps if chosen in step), None)) is None:
            whole = Span(steps[0].start, steps[-1].end)
            raise InputError(f"There is no prediction for {chosen}. Choose a day of {whole.in_words()}.")
        values: xr.Dataset | pd.DataFrame
        if self.grid is not None:
            own = self.grid.sel(pollutant=pollutant) if "pollutant" in self.grid.dims else self.grid
            values = own.sel(time=str(step.start))
        else:
            rows = self._table()
            values = rows[(rows["pollutant"] == pollutant) & (rows["date"] == pd.Timestamp(step.start))]
        return quick_look(values, pollutant, step, *context)

    def __repr__(self) -> str:
        steps = self._steps()
        lines = [
            f"<dlfuse.Prediction: {self._context.model}, {Span(steps[0].start, steps[-1].end).in_words()}>"
        ]
        for name, table in ("points", self.points), ("areas", self.areas):
            if table is not None:
                lines.append(f".{name}: {len(table):,} rows for {table['id'].nunique():,} {name}")
        for name, arrays in ("grid", self.grid), ("draws", self.draws):
            if arrays is not None:
                sizes = (f"{key} {size:,}" for key, size in arrays.sizes.items() if key != "bnds")
                lines.append(f".{name}: {', '.join(sizes)}")
        return "\n".join(lines + [".period_mean: the same, over all the days"] * bool(self.period_mean))

    def _table(self) -> pd.DataFrame:
        table = self.points if self.areas is None else self.areas
        assert table is not None
        return table

    def _steps(self) -> list[Span]:
        if self.grid is not None:
            first, last = (self.grid["time_bnds"].values.astype("datetime64[D]") - [0, 1]).T
        else:
            assert self.draws is not None
            first, last = (self.draws[name].values.astype("datetime64[D]") for name in ("date", "last_date"))
        return list(map(Span, first.tolist(), last.tolist()))
