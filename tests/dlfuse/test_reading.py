import numpy as np
import pandas as pd
import pyproj
import pytest

import dlfuse


def test_the_readings_are_those_that_a_run_ingests(inputs, results):
    pd.testing.assert_frame_equal(inputs[0], results.table("ingest/monitors.csv"), check_dtype=False)


def test_the_field_carries_its_projection_and_can_be_saved_and_read_again(inputs, tmp_path):
    field = inputs[1]
    x, _ = pyproj.Proj(field["crs"].crs_wkt)(field["lon"].values, field["lat"].values)
    np.testing.assert_allclose(x, np.broadcast_to(field["x"], x.shape), atol=0.01)
    field.to_netcdf(tmp_path / "field.nc")
    again = dlfuse.read_grid(tmp_path / "field.nc", "ozone", "ozone")
    assert again.indexes["time"].equals(field.indexes["time"]) and np.array_equal(again, field)


def test_dates_choose_the_days(study, inputs):
    last = inputs[0]["date"].max()
    readings = dlfuse.read_monitors([study / "daily_*.csv"], "O3", dates={"start": last})
    field = dlfuse.read_grid(str(study / "cmaq.nc"), "O3_8HRMAX", "ozone", dates={"start": last})
    assert set(readings["date"]) == set(field.indexes["time"]) == {last}
    with pytest.raises(dlfuse.InputError, match="no day in common"):
        dlfuse.read_grid(study / "cmaq.nc", "O3_8HRMAX", "ozone", dates={"end": "1999-01-01"})


def test_what_needs_a_person_is_a_warning_and_the_rest_a_note(tmp_path):
    rows = "site,longitude,latitude,date,value\nA,-85,37,2020-07-01,9999\nB,-86,37,2020-07-01,\n"
    (tmp_path / "table.csv").write_text(rows)
    with pytest.warns(dlfuse.DlfuseWarning, match="9,999") as caught:
        readings = dlfuse.read_monitors(tmp_path / "table.csv", "pm25", units="ug/m3")
    assert caught[0].filename == __file__ and any("1 row dropped" in note for note in readings.attrs["notes"])
    with pytest.raises(dlfuse.InputError, match="monitors.unit: unknown key. Did you mean 'units'"):
        dlfuse.read_monitors(tmp_path / "table.csv", "pm25", unit="ug/m3")


def test_arguments_of_the_wrong_kind_are_named(study, inputs):
    for ask, message in [
        (lambda: dlfuse.read_monitors(inputs[0], "ozone"), "files is a DataFrame"),
        (lambda: dlfuse.read_monitors(study / "*.csv", "ozone", dates=("2016-07-15", "2016-07-16")), "dates"),
        (lambda: dlfuse.read_grid(study / "cmaq.nc", "O3_8HRMAX", ["ozone", "no2"]), "once for each"),
    ]:
        with pytest.raises(dlfuse.InputError, match=message):
            ask()
