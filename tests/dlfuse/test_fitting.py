"""`fit` and `cross_validate` give the command line's numbers, from files or from a user's own objects."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dlfuse
from pipelines.simulation.scenarios import simulate_sized
from tests.toy_run import Toy

QUICK = {"chains": 2, "target_ess": 50}
NUMBERS = ["median", "mean", "sd", "lower", "upper"]
pytestmark = pytest.mark.filterwarnings("ignore:.*period mean")


@pytest.fixture(scope="module")
def fused(inputs):
    return dlfuse.fit(*inputs, model="ds", **QUICK)


def predict_all(fused, study, **options):
    return fused.predict(
        study / "homes.csv", study / "areas.geojson", True, id="GEOID", period_mean=True, **options
    )


def assert_same_products(made, results, model):
    """To the digits of a CSV file and of single precision: the two ways share their random numbers."""
    for ours, theirs in (made.areas, results.areas(model)), (made.points, results.points(model)):
        assert list(ours) == list(theirs) and ours["id"].tolist() == theirs["id"].tolist()
        np.testing.assert_allclose(ours[NUMBERS], theirs[NUMBERS], rtol=1e-5)
    xr.testing.assert_allclose(made.grid[NUMBERS], results.maps(model)[NUMBERS].load(), rtol=1e-5)
    stored = pd.read_csv(next(results.folder.glob(f"predict/{model}/*/period_mean_areas.csv")))
    np.testing.assert_allclose(made.period_mean.areas[NUMBERS], stored[NUMBERS], rtol=1e-5)


def test_a_fit_and_its_predictions_are_those_of_the_command_line(fused, study, results):
    for day, tree in fused.fits.items():
        xr.testing.assert_allclose(
            tree["posterior"].to_dataset(), results.fits("ds")[f"all/{day}"]["posterior"].to_dataset()
        )
    with pytest.warns(dlfuse.DlfuseWarning, match="period mean"):
        made = predict_all(fused, study)
    assert_same_products(made, results, "ds")
    np.testing.assert_allclose(made.draws["areas"].mean("draw").values.ravel(), made.areas["mean"], rtol=1e-5)
    assert "2 of 2 fits converged" in repr(fused) and "10 rows for 5 areas" in repr(made)


@pytest.mark.slow
def test_so_are_those_of_windows_with_a_gridded_covariate(tmp_path):
    ending = (
        "models: [dlfuse-daily]\ntransform: sqrt\npredict: {grid: true, points: homes.csv, draws: 50, "
        "areas: {file: areas.geojson, id: GEOID}, period_mean: true}\n"
    )
    sizes = {"monitors": 40, "rows": 12, "columns": 12, "days": 35, "areas": 4, "points": 3}
    results = dlfuse.run(simulate_sized(tmp_path, pollutant="pm25", ending=ending, **sizes), workers=1)
    with xr.open_dataset(tmp_path / "land.nc") as land:
        name = next(name for name in land.data_vars if name != "TFLAG")
    readings = dlfuse.read_monitors(tmp_path / "daily_88101.zip", "pm25")
    field = dlfuse.read_grid(tmp_path / "cmaq.nc", "PM25_TOT", "pm25")
    covariate = dlfuse.read_grid(tmp_path / "land.nc", name, "elevation")
    fused = dlfuse.fit(readings, field, "dlfuse-daily", transform="sqrt", covariates=covariate)
    assert len(fused.fits) == 2
    assert_same_products(predict_all(fused, tmp_path, draws=50), results, "dlfuse-daily")


def test_the_scores_are_those_of_the_command_line(inputs, results):
    scores, stored = dlfuse.cross_validate(*inputs, ["raw", "ds"], folds=3, **QUICK), results.metrics
    assert list(scores) == list(stored) and scores["model"].tolist() == stored["model"].tolist()
    numbers = ["n_train", "n_test", "pmae", "coverage", "crps", "waic", "period_mean_coverage"]
    np.testing.assert_allclose(scores[numbers], stored[numbers], rtol=1e-5)


def test_sites_can_be_held_out_by_name_or_by_fold(inputs):
    readings, field = inputs
    sites = readings["site"].unique()
    held = dlfuse.cross_validate(readings, field, "raw", holdout_sites=sites[:7])
    by_fold = dlfuse.cross_validate(
        readings, field, "raw", {site: at % 2 for at, site in enumerate(sites[:12])}
    )
    assert (held["n_test"].item(), by_fold["n_test"].item()) == (14, 24)


def own_objects(days=("2020-07-01", "2020-07-02")):
    """Ozone in ppm, on latitudes that fall, with the dimensions in an unusual order."""
    lon, lat, time = np.arange(-90, -85, 0.5), np.arange(40, 36, -0.5), pd.to_datetime(list(days))
    values = 0.03 + 1e-4 * np.arange(len(lon) * len(lat) * len(time)).reshape(len(lon), len(lat), len(time))
    field = xr.DataArray(values, {"lon": lon, "lat": lat, "time": time}, attrs={"units": "ppm"})
    rows = [(f"00{at}", x + 0.1, 38.1, day.date(), 45.0 + at) for at, x in enumerate(lon[:7]) for day in time]
    return pd.DataFrame(rows, columns=["site", "longitude", "latitude", "date", "value"]).assign(
        units="ppb"
    ), field


@pytest.mark.parametrize(
    "arrange",
    [
        lambda readings, field: (readings, field),
        lambda readings, field: (readings.set_index(["site", "date"]), field.rename("o3").to_dataset()),
        lambda readings, field: (readings.astype({"site": "category", "date": str}), field.isel(time=0)),
        lambda readings, field: (readings.astype({"date": "datetime64[s]"}), field.isel(time=[0])),
        lambda readings, field: (
            readings.assign(band=pd.cut(readings["value"], 2), gaps=pd.arrays.SparseArray(readings["value"])),
            field.assign_coords(time=field.indexes["time"].tz_localize("Asia/Tokyo")),
        ),
        lambda readings, field: (
            geopandas.GeoDataFrame(
                readings.drop(columns=["longitude", "latitude"]),
                geometry=geopandas.points_from_xy(readings["longitude"], readings["latitude"], crs=4326),
            ).to_crs(5070),
            field.assign_coords(time=[day.date() for day in field.indexes["time"]]),
        ),
    ],
)
def test_a_users_own_objects_are_read_as_files_would_be(arrange):
    readings, field = own_objects()
    fused = dlfuse.fit(*arrange(readings, field), model="raw", pollutant="ozone")
    made = fused.predict(pd.DataFrame({"longitude": [-88.9], "latitude": [39.1]}, index=["007"]))
    assert made.points["id"][0] == "007" and made.points["units"][0] == "ppb"
    assert made.points["mean"][0] == pytest.approx(1000 * field.sel(lon=-89, lat=39, time="2020-07-01"))
    assert fused.readings["site"].nunique() == 7


def test_the_pollutant_may_be_any_column_or_level_of_that_name():
    readings, field = own_objects()
    readings = readings.assign(Pollutant="O3").set_index(["Pollutant", "date"])
    assert set(dlfuse.fit(readings, field, "raw").readings["pollutant"]) == {"ozone"}


def test_a_fit_is_not_changed_by_what_is_later_done_to_its_inputs():
    readings, field = own_objects()
    fused = dlfuse.fit(readings, field, "raw", pollutant="ozone")
    before = fused.predict().grid
    field *= 2
    xr.testing.assert_identical(fused.predict().grid["mean"], before["mean"])


def test_arrays_and_their_scalars_serve_as_options():
    readings, field = own_objects()
    fused = dlfuse.fit(readings, field, "raw", pollutant="ozone", dates={"start": field["time"][1]})
    made = fused.predict(exceedance=np.arange(60, 80, 10), draws=np.int64(20))
    assert made.grid.indexes["time"].equals(field.indexes["time"][1:])
    assert {"p_above_60", "p_above_70"} <= set(made.grid)


def test_points_go_by_any_column_that_a_file_would_and_else_by_their_index():
    readings, field = own_objects(["2020-07-01"])
    fused = dlfuse.fit(readings, field, "raw", pollutant="ozone")
    assert fused.predict(readings).points["id"].tolist() == readings["site"].tolist()
    shapes = geopandas.GeoSeries.from_xy([-88.9], [39.1], index=["school"], crs=4326).to_crs(5070)
    assert fused.predict(shapes).points.loc[0, ["id", "longitude"]].tolist() == [
        "school",
        pytest.approx(-88.9),
    ]


def test_a_map_may_have_the_cells_of_another_array():
    readings, field = own_objects()
    cells = xr.DataArray(np.zeros((2, 3)), {"lat": [37.9, 38.1], "lon": [-88.1, -87.9, -87.7]})
    made = dlfuse.fit(readings, field, "raw", pollutant="ozone").predict(grid=cells).grid["mean"]
    expected = 1000 * field.sel(cells.coords, method="nearest").transpose("time", "lat", "lon")
    np.testing.assert_allclose(made, expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_the_posterior(inputs):
    import arviz

    fused = dlfuse.fit(inputs[0], inputs[1].isel(time=[0]), "ds", **QUICK)
    summary = arviz.summary(fused.posterior, var_names=["beta1", "sigma2"])
    assert float(summary.loc["beta1", "mean"]) == pytest.approx(
        float(fused.posterior["beta1"].mean()), abs=0.01
    )


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_hours_become_the_daily_metric(zone):
    readings, field = own_objects(["2020-07-02"])
    hours = pd.date_range("2020-07-01", "2020-07-04", freq="h")
    peak = xr.DataArray(
        np.where((hours.hour >= 16) & (hours.hour < 20) & (hours.day == 2), 3.0, 1.0), {"time": hours}
    )
    hourly = (field.isel(time=0, drop=True) * peak).assign_attrs(units="ppm")
    hourly = hourly.assign_coords(time=hours.tz_localize("UTC").tz_convert(zone))
    made = dlfuse.fit(readings, hourly, "raw", pollutant="ozone").predict()
    expected = 2000 * field.isel(time=0).sortby("lat").T  # four hours of 3 and four of 1
    np.testing.assert_allclose(made.grid["mean"][0], expected, rtol=1e-6)


def test_areas_may_be_a_geodataframe_in_any_projection(fused, study):
    frame, options = geopandas.read_file(study / "areas.geojson"), {"draws": 50}
    expected = fused.predict(areas=study / "areas.geojson", id="GEOID", **options).areas
    by_column, by_index = (frame, "GEOID"), (frame.set_index("GEOID").to_crs(5070), None)
    for areas, name in by_column, by_index:
        made = fused.predict(areas=areas, id=name, **options)
        assert made.areas["id"].equals(expected["id"]) and made.grid is None and made.points is None
        np.testing.assert_allclose(made.areas["mean"], expected["mean"], rtol=0.01)


def test_without_a_field_the_map_has_cells_of_its_own(inputs):
    fused = dlfuse.fit(inputs[0], model="vna")
    fine, coarse = fused.predict().grid, fused.predict(grid={"resolution_km": 30}).grid
    assert float(coarse["x"].diff("x")[0]) == 30_000 > float(fine["x"].diff("x")[0])
    assert (
        inputs[0]["value"].min() <= fine["mean"].min() < fine["mean"].max() <= inputs[0]["value"].max() + 1e-4
    )
    assert [axes.get_title("left") for axes in fused.plot().axes if axes.get_title("left")] == [
        "Predicted (vna)"
    ]


def test_a_matched_table_needs_no_field_and_is_shown_at_its_monitors():
    readings = own_objects()[0].assign(model=lambda rows: rows["value"] - 5)
    fused = dlfuse.fit(readings, model="raw", pollutant="ozone")
    assert (
        fused.predict(readings.rename(columns={"site": "id"})).points["mean"] < readings["value"].max()
    ).all()
    assert fused.plot().axes[0].get_title("left") == "Predicted (raw)"


def test_the_picture_shows_the_day_that_is_asked_for(fused, inputs):
    figure = fused.plot(day := inputs[0]["date"].max())
    titles = [axes.get_title("left") for axes in figure.axes[::2]]
    assert titles == ["Model output", "Fused (ds)", "Its standard deviation"]
    assert f"{day.day} " in figure.get_suptitle() and figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(dlfuse.InputError, match="no fit for 1999-01-01"):
        fused.plot("1999-01-01")
    with pytest.raises(dlfuse.InputError, match="'first' is not a day"):
        fused.plot("first")


def test_a_model_of_the_users_own_needs_no_registry(inputs):
    fused = dlfuse.fit(*inputs, model=Toy(whole_period=True))
    assert list(fused.posterior) == ["level"]
    assert dlfuse.cross_validate(*inputs, [Toy(), "raw"], folds=2)["model"].isin(["Toy", "raw"]).sum() == 2


def test_an_ensemble_brings_its_members(inputs):
    readings, field = inputs
    fused = dlfuse.fit(readings, field.isel(time=[0]), "ensemble", members=["linear", "ds"], **QUICK)
    assert fused.diagnostics["model"].tolist() == ["linear", "ds", "ensemble"] and len(fused.fits) == 1
    assert fused.predict(draws=50).grid["sd"].notnull().all()


def test_a_fit_survives_pickling(fused, study):
    made = [
        each.predict(study / "homes.csv", draws=50).points
        for each in (fused, pickle.loads(pickle.dumps(fused)))
    ]
    pd.testing.assert_frame_equal(*made)


def test_a_day_that_fails_is_a_warning_and_the_others_stand(inputs):
    readings, field = inputs
    last = readings["date"] == readings["date"].max()
    with pytest.warns(dlfuse.DlfuseWarning, match="too few monitors: 2"):
        fused = dlfuse.fit(pd.concat([readings[~last], readings[last][:2]]), field, Toy())
    assert not fused.converged and fused.predict(draws=20).grid.sizes["time"] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, f: {"readings": r.drop(columns="latitude")}, "readings.*latitude"),
        (lambda r, f: {"readings": r.assign(value=["x1", *r["value"][1:]])}, "readings, line 1.*x1"),
        (lambda r, f: {"readings": r.assign(longitude=-r["longitude"])}, "sign of longitude"),
        (lambda r, f: {"readings": "monitors.csv"}, "read_monitors"),
        (lambda r, f: {"readings": r[:0]}, "readings has no rows"),
        (lambda r, f: {"field": None}, "raw needs a model's field"),
        (lambda r, f: {"pollutant": None}, "pollutant='ozone'"),
        (lambda r, f: {"field": f.values}, "read_grid"),
        (lambda r, f: {"field": f.drop_vars("lon")}, "field.*longitude"),
        (lambda r, f: {"field": f.assign_attrs(units="ppb")}, "units"),
        (lambda r, f: {"model": "dlfus"}, "Did you mean 'dlfuse'"),
        (lambda r, f: {"model": "dlfuse-daily", "windw": "month"}, "Did you mean 'window'"),
        (lambda r, f: {"chains": 1}, "sampler.chains"),
        (lambda r, f: {"covariates": [f.values]}, "covariate"),
        (lambda r, f: {"field": xr.DataArray(f.values, dims=["TSTEP", "ROW", "COL"])}, "IOAPI.*read_grid"),
        (lambda r, f: {"model": ["raw", "ds"]}, "cross_validate compares several"),
        (lambda r, f: {"sampler": 3}, "sampler.*Give a dict"),
        (lambda r, f: {"workers": -1}, "workers is -1"),
    ],
)
def test_a_mistake_gets_one_error_that_names_it(change, message):
    readings, field = own_objects()
    given = {"readings": readings, "field": field, "model": "raw", "pollutant": "ozone"}
    with pytest.raises(dlfuse.InputError, match=message):
        dlfuse.fit(**given | change(readings, field))


def test_mistakes_in_a_request_are_named(fused, study):
    with pytest.raises(dlfuse.InputError, match="2 fits"):
        fused.posterior  # noqa: B018
    with pytest.raises(dlfuse.InputError, match="id='GEOID'"):
        fused.predict(areas=study / "areas.geojson")
    with pytest.raises(dlfuse.InputError, match="points, line 2.*twice"):
        fused.predict(pd.DataFrame({"id": ["a", "a"], "longitude": -85.0, "latitude": 37.0}))
