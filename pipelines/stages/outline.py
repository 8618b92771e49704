"""The outline of the settings' `region`."""

from pipelines.config.settings import Settings
from pipelines.geometry.region import Outline
from pipelines.readers.polygons import read_polygons
from pipelines.readers.sources import find_file


def region_outline(settings: Settings, offline: bool = False) -> Outline | None:
    region = settings.region
    if region is None:
        return None
    if region.bbox:
        return Outline.from_bbox(region.bbox)
    path = find_file(str(region.polygon), "region.polygon", settings.downloads, offline=offline)
    return Outline.from_shapes(read_polygons(path, None).shapes)
