"""From the objects of pandas, geopandas and xarray to what the readers take in place of files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pipelines.errors import InputError
from pipelines.readers.lists import has_point_ids
from pipelines.readers.polygons import Polygons, as_polygons
from pipelines.readers.tables.frames import Frame


class GeoFrame(Protocol):
    """What is used of geopandas' GeoDataFrame."""

    @property
    def geometry(self) -> Any: ...

    @property
    def crs(self) -> Any: ...


File = str | os.PathLike[str]
Field = xr.DataArray | xr.Dataset
AreaChoice = File | Mapping[str, Any] | GeoFrame


def as_frame(name: str, rows: object, fix: str = "") -> Frame:
    if isinstance(rows, pd.Series) and hasattr(rows, "crs"):
        rows = rows.to_frame("geometry")
    if not isinstance(rows, pd.DataFrame):
        raise InputError(f"{name} is a {type(rows).__name__}. Give a DataFrame{fix}.")
    if not len(rows):
        raise InputError(f"{name} has no rows. Check how it was selected.")
    if "longitude" not in rows and hasattr(rows, "crs"):  # a GeoDataFrame of points
        if not rows.geom_type.eq("Point").all():
            raise InputError(f"{name} has shapes that are not points. Give points, or use areas.")
        places = rows.geometry if rows.crs is None else rows.geometry.to_crs(4326)
        rows = pd.DataFrame(rows).drop(columns=places.name).assign(longitude=places.x, latitude=places.y)
    return Frame(name, rows)


def as_readings(name: str, rows: object) -> Frame:
    return as_frame(name, rows, "; read_monitors makes one from files")


def as_points(points: object) -> Frame:
    """The index serves where no column names them."""
    frame = as_frame("points", points)
    return frame if has_point_ids(frame.names) else Frame("points", frame.rows.assign(id=frame.rows.index))


def area_section(areas: AreaChoice, id_column: str | None) -> tuple[dict[str, Any], Polygons | None]:
    """`predict.areas`, and the polygons if they are in memory. Without an id, those go by their index."""
    named = {"id": id_column} if id_column else {}
    if isinstance(areas, str | os.PathLike):
        if not id_column:
            raise InputError(f"{areas}: say which attribute names each area, as in id='GEOID'.")
        return {"file": os.fspath(areas)} | named, None
    if isinstance(areas, Mapping):
        return dict(areas) | named, None
    if not (isinstance(areas, pd.DataFrame | pd.Series) and hasattr(areas, "crs")):
        raise InputError(f"areas is a {type(areas).__name__}. Give a GeoDataFrame, or a file of polygons.")
    columns = {str(name): column.to_numpy() for name, column in pd.DataFrame(areas).items()}
    index = str(areas.index.name or "index")
    columns = columns | {index: areas.index.to_numpy()} if not id_column or index not in columns else columns
    shapes, crs = shapely.force_2d(np.asarray(areas.geometry)), areas.crs and areas.crs.to_wkt()
    return {"file": "areas", "id": id_column or index}, as_polygons(
        Path("areas"), shapes, crs, columns, id_column or index
    )


def as_dataset(name: str, field: object) -> xr.Dataset:
    """A copy, since predictions read it later, when the caller may have changed it. What is lazy stays so."""
    if isinstance(field, xr.DataArray):
        if {"ROW", "COL"} <= set(field.dims) and not any(each.ndim for each in field.coords.values()):
            raise InputError(
                f"{name} is one variable of an IOAPI file, without the attributes of the file that place it. "
                "Read it with read_grid."
            )
        field = field.to_dataset(name=str(field.name or name))
    if not isinstance(field, xr.Dataset):
        raise InputError(
            f"{name} is a {type(field).__name__}. Give a DataArray; read_grid makes one from files."
        )
    zoned = {key: index for key, index in field.indexes.items() if getattr(index, "tz", None)}
    return field.copy(deep=True).assign_coords({key: _without_zone(index) for key, index in zoned.items()})


def _without_zone(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Midnights name their days. Other times become UTC."""
    return times.tz_localize(None) if times.is_normalized else times.tz_convert(None)
