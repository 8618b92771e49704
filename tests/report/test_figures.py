import base64
import io

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image

from pipelines.models.exhibits import Correlations, Curves, MapPanel, Maps
from pipelines.report.borders import border_segments
from pipelines.report.canvas import house_style
from pipelines.report.exhibits import exhibit_pictures
from pipelines.report.findings import MapSet, Surface
from pipelines.report.maps import draw_maps
from tests.synthetic import lambert_grid

pytestmark = pytest.mark.filterwarnings("error")

GRID = lambert_grid(4, 5)
BAND = {"median": [0.2, 0.4], "lower": [0.1, 0.3], "upper": [0.3, 0.5]}
WORDS = {"name": "x", "title": "A title", "caption": "A caption"}


def test_each_area_is_outlined_with_all_its_parts_and_holes():
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    shapes = np.array([ring.union(shapely.box(4, 0, 5, 1)), shapely.box(6, 0, 7, 3)])
    surface = Surface("Areas", np.array([1.0, 2.0]), "ppb", "other", shapes)
    nobody = pd.DataFrame(columns=["longitude", "latitude", "value"])
    paths = draw_maps(MapSet("", "", None, [surface], nobody), None).axes[0].collections[0].get_paths()
    for path, shape, areas in zip(paths, shapes, ([1, 1, 9], [3]), strict=True):
        rings = [shapely.Polygon(points) for points in path.to_polygons()]
        assert sorted(shapely.area(rings)) == areas
        assert sum(each.area * (1 if each.exterior.is_ccw else -1) for each in rings) == shape.area


def curves(x, **options):
    table = pd.DataFrame({"panel": r"$\no$", "series": ["a", "_b"], "x": x, **BAND})
    return Curves(table=table, x_label="x", y_label="y", **options, **WORDS)


@pytest.mark.parametrize(
    "exhibit",
    [
        curves([1, 2], reference=0),
        curves([12.5, 400], log_x=True),
        curves(pd.date_range("2020-07-01", periods=2)),
        Correlations(
            table=pd.DataFrame({"row": ["ozone", "no2"], "column": ["no2", "ozone"], **BAND}), **WORDS
        ),
        Maps(
            panels=(
                MapPanel("a", GRID, np.eye(4, 5), "1", True),
                MapPanel("b", GRID, np.full((4, 5), np.nan), ""),
            ),
            **WORDS,
        ),
    ],
)
def test_every_kind_of_exhibit_is_drawn_in_colour_with_its_words(exhibit):
    with house_style():
        (drawn,) = exhibit_pictures("a model", exhibit, None)
    assert (drawn.title, drawn.caption) == ("A title (a model)", "A caption")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(drawn.source.split(",")[1]))).convert("RGB"))
    assert (np.ptp(pixels, axis=-1) > 100).sum() > 20


def test_a_monitor_lies_in_its_cell_and_shares_the_colour_scale():
    values = np.arange(20.0).reshape(4, 5)
    longitude, latitude = GRID.centres(np.array([13]))
    monitors = pd.DataFrame({"longitude": longitude, "latitude": latitude, "value": 13.0})
    surfaces = [
        Surface("a", values, "ppb", "concentration"),
        Surface("b", values / 2, "ppb", "concentration"),
    ]
    first, _, second, _ = draw_maps(MapSet("", "", GRID, surfaces, monitors), None).axes
    image, dots = first.images[0], first.collections[-1]
    np.testing.assert_allclose(dots.get_offsets(), [[42_000, 30_000]])
    assert image.origin == "lower"
    np.testing.assert_allclose(dots.get_facecolors()[0], image.to_rgba(13.0))
    assert second.images[0].get_clim() == image.get_clim()


@pytest.mark.parametrize(("ids", "length"), [(["01001", "01003", "13001"], 9), (["a", "b", "c"], 10)])
def test_counties_are_joined_into_states(ids, length):
    squares = np.array([shapely.box(x, 0, x + 1, 1) for x in range(3)])
    segments = border_segments(np.array(ids), squares)
    assert np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum() == pytest.approx(length)
