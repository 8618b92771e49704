"""The grid on which maps and areas are predicted."""

import numpy as np
import shapely

from pipelines.config.inputs import Region
from pipelines.config.products import MapGrid
from pipelines.errors import InputError
from pipelines.geometry.grid import Grid
from pipelines.geometry.map_grid import bounds_around, cell_ranges, equal_area_crs
from pipelines.inputs.finder import LIKE, Finder
from pipelines.store.ingested import Ingested

MOST_CELLS = 20_000_000


def map_grid(
    wanted: bool | MapGrid, within: Region | None, ingested: Ingested, finder: Finder
) -> Grid | None:
    """The model's own, unless `predict.grid` asks for another."""
    model = ingested.gridded.grid
    if not isinstance(wanted, MapGrid):
        return model
    if wanted.like:
        from pipelines.readers.grids import read_grid_cells

        return read_grid_cells(finder.gridded(wanted.like, LIKE))
    assert wanted.resolution_km
    region, width, origin = finder.outline(within), 1000 * wanted.resolution_km, (0.0, 0.0)
    if region:
        longitude, latitude = shapely.get_coordinates(shapely.segmentize(region.shape, 0.25)).T
    else:
        longitude, latitude = ingested.readings[["longitude", "latitude"]].drop_duplicates().to_numpy().T
    if model and not model.is_geographic:  # then finer cells nest in the model's
        crs, origin = model.crs, (model.x_edges[0], model.y_edges[0])
        bounds = np.array([*origin, model.x_edges[-1], model.y_edges[-1]])
        if region:
            bounds = bounds_around(crs, longitude, latitude, False).clip(
                np.tile(origin, 2), np.tile(bounds[2:], 2)
            )
    else:
        crs = equal_area_crs(longitude, latitude)
        bounds = bounds_around(crs, longitude, latitude, with_margin=region is None)
    corner, (columns, rows) = cell_ranges(bounds, width, origin)
    if columns * rows > MOST_CELLS:
        raise InputError(
            f"predict.grid.resolution_km: {wanted.resolution_km:g} km gives {columns:,} x {rows:,} cells, and a "
            f"map may have {MOST_CELLS:,}. Choose wider cells, or a smaller `region`."
        )
    return Grid.regular(crs, corner[0], corner[1], width, width, (rows, columns))
