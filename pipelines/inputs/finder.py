"""From what a setting names to something that can be read: a file, a download, or an object in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.config.inputs import Region
from pipelines.config.products import AreaFile
from pipelines.readers.sources import find_file
from pipelines.readers.tables.frames import Frame, TableSource

if TYPE_CHECKING:  # slow to import, and a rerun with nothing new seldom needs them
    from pipelines.geometry.region import Outline
    from pipelines.readers.grids.contents import Container
    from pipelines.readers.polygons import Polygons

AREAS, LIKE = "predict.areas.file", "predict.grid.like"


@dataclass(frozen=True)
class Held:
    """Objects that stand in for files, by the key of the setting that would name those."""

    tables: Mapping[str, Frame] = field(default_factory=dict)
    arrays: Mapping[str, "Container"] = field(default_factory=dict)
    areas: "Polygons | None" = None

    def __contains__(self, key: str) -> bool:
        return key in self.tables or key in self.arrays


@dataclass(frozen=True)
class Finder:
    downloads: Path
    offline: bool = False  # then a URL must have been downloaded before
    held: Held = field(default_factory=Held)

    def file(self, source: str, key: str) -> Path:
        return find_file(source, key, self.downloads, offline=self.offline)

    def table(self, source: str, key: str) -> TableSource:
        return self.held.tables.get(key) or self.file(source, key)

    def gridded(self, source: str, key: str) -> "Path | Container":
        return self.held.arrays.get(key) or self.file(source, key)

    def areas(self, wanted: AreaFile) -> "Polygons":
        from pipelines.readers.polygons import read_polygons

        return self.held.areas or read_polygons(self.file(wanted.file, AREAS), wanted.id, wanted.layer)

    def region_polygons(self, region: Region) -> "Polygons":
        from pipelines.readers.polygons import read_polygons

        return read_polygons(self.file(str(region.polygon), "region.polygon"), None)

    def outline(self, region: Region | None) -> "Outline | None":
        if region is None:
            return None
        from pipelines.geometry.region import Outline

        if region.bbox:
            return Outline.from_bbox(region.bbox)
        return Outline.from_shapes(self.region_polygons(region).shapes)
