import re
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from scipy.stats import norm
from shapely import box

from pipelines.errors import InputError
from pipelines.products import layout, scratch
from pipelines.simulation.writers import write_ioapi
from pipelines.stages.predict import predict
from pipelines.store.fingerprints import checksum
from pipelines.store.tables import read_csv
from pipelines.work.plan import load_plan
from pipelines.work.predictions import predict_results
from pipelines.work.units import FitUnit
from tests.shapes import in_degrees, write_geojson
from tests.toy_run import (
    GRID,
    NOISE_SD,
    SERIAL,
    SHARED_SD,
    ToyPredictor,
    fit_all,
    place,
    toy_field,
    toy_settings,
    write_inputs,
    write_points,
)

pytestmark = pytest.mark.filterwarnings("error")

DAY, DAYS = "2020-07-01", "2020-07-01_2020-07-03"
AREAS = {"01001": box(0, 1, 2, 2), "far": box(50, 0, 51, 1), "edge": box(7, 3, 9, 4), "none": None}
POINTS = {"007": (2.5, 3.5), "away": (-3, 2), "NA": (4.2, 1.7)}
EVERYTHING = {
    "grid": True,
    "points": "points.csv",
    "areas": {"file": "areas.geojson", "id": "GEOID"},
    "exceedance": [50],
    "draws": 2000,
}


@pytest.fixture
def run(tmp_path, toys):
    """Writes inputs, fits them, and returns the settings."""

    def fitted(
        field=None, pollutants=("ozone",), thin_days=(), areas=AREAS, points=POINTS, predict=None, **sections
    ):
        write_inputs(tmp_path, field, pollutants, thin_days)
        write_geojson(tmp_path / "areas.geojson", {k: v and in_degrees(GRID, v) for k, v in areas.items()})
        write_points(tmp_path / "points.csv", points)
        return fit_all(toy_settings(tmp_path, pollutants, predict=EVERYTHING | (predict or {}), **sections))

    return fitted


def folder(settings, when=DAY, model="toy"):
    return settings.output / "predict" / model / when


def table(path):
    return read_csv(path, ("id", "note")).set_index("id")


def draws(path, kind):
    with xr.open_zarr(path, chunks=None) as store:
        return store[kind].load()


def test_the_map_holds_the_known_distribution_and_the_model_layers(run):
    settings = run()
    predict(settings, SERIAL)
    found, field = xr.load_dataset(folder(settings) / "grid.nc").sel(time=DAY), toy_field()[0]
    for name, z in ("mean", 0), ("median", 0), ("lower", -1.96), ("upper", 1.96):
        np.testing.assert_allclose(found[name], field + z * SHARED_SD, atol=0.5)
    np.testing.assert_allclose(found["sd"], SHARED_SD, rtol=0.05)
    np.testing.assert_allclose(found["p_above_50"], norm.sf(50, field, SHARED_SD), atol=0.035)
    np.testing.assert_array_equal(found["cell_number"].values.ravel(), np.arange(GRID.size))
    np.testing.assert_allclose(found["nearest_monitor_km"][:, 3], 12 * np.arange(6), rtol=0.01, atol=0.01)
    assert found["median"].units == "ppb"
    assert "pollutant" not in found.dims


def test_gdal_reads_the_map_in_its_crs_and_places_a_known_cell(run):
    settings = run(models=["raw"])
    predict(settings, SERIAL)
    with rasterio.open(f"netcdf:{folder(settings, model='raw') / 'grid.nc'}:median") as raster:
        crs = pyproj.CRS(raster.crs.to_wkt())
        assert crs.ellipsoid.semi_major_metre == crs.ellipsoid.semi_minor_metre == 6_370_000
        x, y = pyproj.Proj(crs)(*map(float, place(2.99, 4.01)))  # 120 m from two edges of its cell
        assert (x, y) == pytest.approx((35_880, 48_120), abs=0.1)
        assert raster.read(1)[raster.index(x, y)] == toy_field()[0, 4, 2]


def test_tables_list_every_target_and_agree_with_the_draws(run):
    settings = run()
    outcome = predict(settings, SERIAL)
    header = "id,date,pollutant,median,mean,sd,lower,upper,p_above_50,"
    assert (folder(settings) / "areas.csv").read_text().startswith(header)
    points, areas = (table(folder(settings) / f"{kind}.csv") for kind in ("points", "areas"))
    assert points["note"].fillna("").to_dict() == {"007": "", "away": "outside the grid", "NA": ""}
    assert areas["note"].fillna("").tolist() == ["", "outside the grid", "", "no shape"]
    assert areas["covered"].tolist() == pytest.approx([1, 0, 0.5, 0], abs=1e-4)
    assert "1 of 3 points are listed without values: outside the grid." in outcome.notes
    assert points["nearest_monitor_km"]["007"] == pytest.approx(36, rel=0.01)

    # The error that cells share does not average out in an area, and only points have the noise.
    np.testing.assert_allclose(areas["mean"], [48.5, np.nan, 71, np.nan], atol=0.25)
    np.testing.assert_allclose(areas["sd"].dropna(), SHARED_SD, rtol=0.05)
    np.testing.assert_allclose(points["sd"].dropna(), np.hypot(SHARED_SD, NOISE_SD), rtol=0.05)
    stored = {kind: draws(folder(settings) / "draws.zarr", kind)[0, 0] for kind in ("points", "areas")}
    for kind, listed in ("points", points), ("areas", areas):
        assert stored[kind][kind[:-1]].values.tolist() == listed.index.tolist()
        expected = np.quantile(stored[kind], [0.025, 0.5, 0.975], axis=1).T
        np.testing.assert_allclose(listed[["lower", "median", "upper"]], expected, rtol=1e-5)
    assert np.corrcoef(stored["points"][0], stored["areas"][0])[0, 1] == pytest.approx(0.6, abs=0.05)


def test_spilling_to_disk_in_small_chunks_changes_nothing(run, monkeypatch):
    settings = run(toy_field(3), predict={"period_mean": True})
    predict(settings, SERIAL)
    names = ("grid.nc", "points.csv", "areas.csv")
    paths = [folder(settings, DAYS) / f"period_mean_{name}" for name in names]

    def read():
        return xr.load_dataset(paths[0]), table(paths[1]), table(paths[2])

    before = read()
    monkeypatch.setattr(scratch, "MEMORY_BYTES", 0)
    monkeypatch.setattr(layout, "_VALUES_AT_ONCE", 1)
    predict(settings, replace(SERIAL, force=True))
    after = read()
    xr.testing.assert_allclose(before[0], after[0])
    for first, second in zip(before[1:], after[1:], strict=True):
        pd.testing.assert_frame_equal(first, second, rtol=1e-5)


@pytest.mark.parametrize("own_areas", [False, True])
def test_threads_draw_side_by_side_and_change_nothing(run, monkeypatch, own_areas):
    settings = run(models=[{"kind": "toy", "own_areas": own_areas}])
    predict(settings, SERIAL)
    before, draw, second_drawn = checksum(folder(settings)), ToyPredictor.draw, Event()

    def second_block_first(self, day, block):
        if block.fractions[0] < 0.5:
            assert second_drawn.wait(60)
        values = draw(self, day, block)
        second_drawn.set()
        return values

    monkeypatch.setattr(ToyPredictor, "draw", second_block_first)
    assert predict(settings, replace(SERIAL, workers=2, force=True)).done == 1
    assert checksum(folder(settings)) == before


def test_a_gap_is_left_out_of_its_area_and_of_the_period_mean(run):
    field = toy_field(3)
    field[0, 1, 0] = field[:, 3, 2] = np.nan
    settings = run(field, models=["raw"], predict={"period_mean": True})
    predict(settings, SERIAL)
    area = table(folder(settings, model="raw") / "areas.csv").loc["01001"]
    assert (area["mean"], area["covered"]) == pytest.approx((49, 0.5), abs=1e-3)
    assert area[["sd", "lower", "upper", "p_above_50"]].isna().all()
    assert table(folder(settings, model="raw") / "points.csv")["note"]["007"] == "an input is missing here"
    mean = xr.load_dataset(folder(settings, DAYS, "raw") / "period_mean_grid.nc").isel(time=0)
    assert mean["mean"][1, :2].values.tolist() == [55.5, 54]
    assert mean["days"][1, :2].values.tolist() == [2, 3]


@pytest.mark.parametrize("whole_period", [False, True])
def test_the_period_mean_is_made_from_the_daily_draws(run, whole_period):
    models = [{"kind": "toy", "whole_period": whole_period}]
    settings = run(toy_field(3), models=models, predict={"period_mean": True})
    outcome = predict(settings, SERIAL)
    folders = (
        [folder(settings, DAYS)] if whole_period else [folder(settings, f"2020-07-0{day}") for day in "123"]
    )
    daily = xr.concat([draws(each / "draws.zarr", "areas") for each in folders], "date")
    mean = draws(folder(settings, DAYS) / "period_mean_draws.zarr", "areas")
    np.testing.assert_allclose(mean[:, 0], daily.values.mean(axis=1), rtol=1e-5)

    area = table(folder(settings, DAYS) / "period_mean_areas.csv").loc["01001"]
    days = pd.concat(table(each / "areas.csv") for each in folders).loc["01001"]
    assert days["date"].tolist() == ["2020-07-01", "2020-07-02", "2020-07-03"]
    assert (area["date"], area["last_date"], area["days"]) == (DAY, "2020-07-03", 3)
    assert area["days_above_50"] == pytest.approx(days["p_above_50"].sum())
    assert area["sd"] == pytest.approx(SHARED_SD / (1 if whole_period else np.sqrt(3)), rel=0.05)
    assert any("too narrow" in note for note in outcome.notes) != whole_period
    assert xr.load_dataset(folders[0] / "grid.nc").sizes["time"] == (3 if whole_period else 1)


def test_a_failed_day_costs_no_other_day_and_the_mean_says_so(run):
    settings = run(toy_field(3), thin_days=[1], predict={"period_mean": True})
    outcome = predict(settings, SERIAL)
    assert len(outcome.problems) == 1
    assert "2020-07-02" in outcome.problems[0]
    assert any("covers 2 of 3 days. It leaves out 2020-07-02." in note for note in outcome.notes)
    assert sorted(path.name for path in folder(settings).parent.iterdir()) == [DAY, DAYS, "2020-07-03"]
    assert [result.state() for result in predict_results(load_plan(settings))] == ["done"] * 3


@pytest.mark.parametrize(("kind", "correlation"), [("toy", 0), ("toy-joint", 1)])
def test_several_pollutants_share_the_files(run, kind, correlation):
    settings = run(pollutants=("ozone", "no2"), models=[kind], predict={"exceedance": {"no2": 100.5}})
    predict(settings, SERIAL)
    found = xr.load_dataset(folder(settings, model=kind) / "grid.nc")
    np.testing.assert_allclose(found["mean"].sel(pollutant="no2"), 2 * toy_field(), atol=0.25)
    area = table(folder(settings, model=kind) / "areas.csv").loc["01001"].set_index("pollutant")
    np.testing.assert_allclose(area["p_above_100.5"], [np.nan, norm.sf(100.5, 97, SHARED_SD)], atol=0.03)
    joint = draws(folder(settings, model=kind) / "draws.zarr", "areas")[:, 0, 0]
    assert np.corrcoef(joint)[0, 1] == pytest.approx(correlation, abs=0.07)


def test_a_failed_pollutant_is_listed_beside_the_other(run):
    settings = run(pollutants=("ozone", "no2"), thin_days=[("ozone", 0)])
    assert len(predict(settings, SERIAL).problems) == 1
    area = table(folder(settings) / "areas.csv").loc["01001"].set_index("pollutant")
    assert area["note"].fillna("").to_dict() == {"ozone": "no fit", "no2": ""}


def test_a_region_limits_the_map_and_the_targets(run, tmp_path):
    write_geojson(
        tmp_path / "region.geojson", {"r": in_degrees(GRID, shapely.union(box(0, 0, 8, 1), box(1, 0, 3, 4)))}
    )
    settings = run(region={"polygon": "region.geojson"}, models=["raw"])
    predict(settings, SERIAL)
    made = folder(settings, model="raw")
    assert xr.load_dataset(made / "grid.nc")["mean"].count() == 14
    assert table(made / "points.csv")["note"].fillna("").tolist() == ["", *["outside the region"] * 2]
    areas = table(made / "areas.csv")
    assert (areas["mean"]["01001"], areas["covered"]["01001"]) == pytest.approx((49, 0.5), abs=1e-3)
    assert areas["note"]["edge"] == "outside the region"


def test_targets_that_all_lie_outside_are_still_listed(run):
    settings = run(areas={"far": AREAS["far"]}, points={"away": (-3, 2)}, predict={"grid": False})
    assert "swapped" in predict(settings, SERIAL).notes[-1]
    assert table(folder(settings) / "points.csv")["median"].isna().tolist() == [True]


def test_population_weights_move_an_area_mean(run, tmp_path):
    people = np.ones(GRID.shape)
    people[1, 1] = 3
    write_ioapi(tmp_path / "people.nc", GRID, {"POP": (people, "persons")})
    areas = EVERYTHING["areas"] | {"weights": {"files": "people.nc", "variable": "POP"}}
    settings = run(models=["raw"], predict={"areas": areas, "grid": False})
    predict(settings, SERIAL)
    assert table(folder(settings, model="raw") / "areas.csv")["mean"]["01001"] == pytest.approx(
        48.75, abs=1e-3
    )
    assert not (folder(settings, model="raw") / "grid.nc").exists()


def test_a_model_may_draw_areas_its_own_way(run):
    settings = run(models=[{"kind": "toy", "own_areas": True}])
    predict(settings, SERIAL)
    areas = table(folder(settings) / "areas.csv")
    np.testing.assert_allclose(areas["mean"], areas["latitude"].where(areas["note"].isna()), rtol=1e-5)


def test_faqsd_files_have_the_published_names_and_columns(run):
    settings = run(toy_field(3), models=[{"kind": "toy", "whole_period": True}], predict={"format": "faqsd"})
    predict(settings, SERIAL)
    path = folder(settings, DAYS) / "faqsd/areas/2020_ozone_daily_8hour_maximum.txt.gz"
    found, areas = pd.read_csv(path, dtype={"FIPS": str}), table(folder(settings, DAYS) / "areas.csv")
    values = ["ozone_daily_8hour_maximum(ppb)", "ozone_daily_8hour_maximum_stderr(ppb)"]
    assert found.columns.tolist() == ["Date", "FIPS", "Longitude", "Latitude", *values]
    assert found.iloc[4, :2].tolist() == ["2020/07/02", "01001"]
    np.testing.assert_allclose(found[values], areas[["mean", "sd"]], atol=1e-4)


def test_hostile_names_stay_text_and_nothing_leaves_the_output_folder(run, tmp_path):
    names = ["<script>", "=1+1", "../x", 'a,"b"']
    settings = run(
        areas=dict.fromkeys(names, AREAS["01001"]),
        points=dict.fromkeys(names, (1, 1)),
        predict={"format": "faqsd"},
    )
    outside = sorted(tmp_path.iterdir())
    predict(settings, SERIAL)
    for kind in "points", "areas":
        written = pd.read_csv(folder(settings) / f"{kind}.csv")["id"].tolist()
        assert written == ["<script>", "'=1+1", "../x", 'a,"b"']
        assert pd.read_csv(next((folder(settings) / "faqsd" / kind).iterdir()))["FIPS"].tolist() == written
        assert draws(folder(settings) / "draws.zarr", kind)[kind[:-1]].values.tolist() == names
    assert sorted(tmp_path.iterdir()) == outside
    with pytest.raises(InputError, match="cannot name a folder"):
        toy_settings(tmp_path, models=[{"kind": "raw", "name": "../../x"}], predict={"grid": True})


def test_a_rerun_does_only_what_has_changed(run, tmp_path, monkeypatch):
    settings = run(toy_field(2), predict={"period_mean": True})
    assert predict(settings, SERIAL).done == 3
    with monkeypatch.context() as patch:
        patch.setattr(FitUnit, "load", None)
        patch.setattr("pipelines.work.targets.read_layout", None)
        assert predict(settings, SERIAL).skipped == 3

    first_day = checksum(folder(settings))
    settings = run(toy_field(3), predict={"period_mean": True})
    outcome = predict(settings, SERIAL)
    assert (outcome.done, outcome.skipped) == (2, 2)
    (folder(settings) / "areas.csv").unlink()
    assert predict(settings, SERIAL).done == 1
    assert checksum(folder(settings)) == first_day  # alone, it has the draws that it had within the mean

    write_points(tmp_path / "points.csv", {"moved": (1, 1)})
    assert predict(settings, SERIAL).done == 4
    field = toy_field(3)
    field[2, 5, 5] = 99  # far from every monitor, so that no fit changes
    outcome = predict(run(field, points={"moved": (1, 1)}, predict={"period_mean": True}), SERIAL)
    assert (outcome.done, outcome.skipped) == (2, 2)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"predict": {"grid": True, "exceedance": {"ozon": 70}}}, "predict.exceedance.*Did you mean 'ozone'"),
        ({"predict": {"grid": True}, "grid": None}, "predict.grid.*Add a `grid` section"),
        ({"predict": {"points": "point.csv"}}, "predict.points.*Did you mean points.csv"),
        ({"predict": {"grid": True}, "covariates": [{"column": "heat"}]}, "'heat' is a column"),
        ({"predict": {"grid": True, "format": "faqsd"}}, "Give points or areas"),
        ({"predict": {"grid": True}, "sampler": {"seed": 2}}, "Run `dlfuse fit` first"),
        ({}, "no `predict` section"),
    ],
)
def test_what_cannot_be_predicted_gets_one_clear_error(run, tmp_path, sections, message):
    run()
    with pytest.raises(InputError, match=message):
        predict(toy_settings(tmp_path, **sections), SERIAL)


def test_the_manual_carries_draws_into_a_health_regression(run, tmp_path, monkeypatch):
    cells = {f"{cell:05}": box(cell % 8, cell // 8, cell % 8 + 1, cell // 8 + 1) for cell in range(GRID.size)}
    predict(run(areas=cells, models=[{"kind": "toy", "name": "dlfuse"}], predict={"draws": 200}), SERIAL)
    (tmp_path / "run/predict/dlfuse" / DAY).rename(tmp_path / "run/predict/dlfuse/2016-07-15")
    rate = 3 + 0.5 * toy_field().ravel() + np.random.default_rng(1).normal(size=GRID.size)
    pd.DataFrame({"GEOID": list(cells), "rate": rate})[::-1].to_csv(tmp_path / "health.csv", index=False)
    manual = (Path(__file__).parents[2] / "docs/outputs.md").read_text()
    code = re.search(r"## Carrying.*?```python\n(.*?)```", manual, re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    assert names["slope"] == pytest.approx(0.5, abs=0.03)
    assert names["error"] == pytest.approx(1 / toy_field().std() / np.sqrt(GRID.size), rel=0.25)
