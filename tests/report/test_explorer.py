"""The explorer as a reader uses it, against the run's own files."""

import json
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from pipelines.commands.run import run
from pipelines.report.explorer.assembly import NamedAreas, Subject, assemble
from pipelines.report.explorer.months import BAND, Month, Step, write_month
from pipelines.report.explorer.packing import as_text, cell_codes, pack, three_digits
from pipelines.report.page import explorer_script
from pipelines.report.predicted import read_map_grid
from pipelines.spans import Span
from pipelines.store.tables import read_csv
from tests.browser import chromium, visiting
from tests.shapes import in_degrees, write_geojson
from tests.toy_run import GRID, SERIAL, place, toy_field, toy_settings, write_inputs, write_points

HOSTILE = "</script><img src=x onerror=alert(1)>"
AREAS = {"01001": shapely.box(0, 2, 2, 6), HOSTILE: shapely.box(2, 2, 5, 6), "=1+1": shapely.box(5, 2, 8, 6)}
BY_AREA = {"areas": {"file": "areas.geojson", "id": "GEOID"}, "draws": 50}

pytestmark = pytest.mark.usefixtures("toys")


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def finished(folder, days=3, pollutants=("ozone",), thin_days=(), **sections):
    write_inputs(folder, toy_field(days), pollutants, thin_days)
    write_geojson(folder / "areas.geojson", {name: in_degrees(GRID, shape) for name, shape in AREAS.items()})
    areas = json.loads((folder / "areas.geojson").read_text())
    areas["features"][0]["properties"]["NAME"] = "Doña Ana"
    (folder / "areas.geojson").write_text(json.dumps(areas))
    run(toy_settings(folder, pollutants, **sections), SERIAL)
    return folder / "run"


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Four days, of which the second has no fit."""
    return finished(tmp_path_factory.mktemp("explorer"), 4, thin_days=[1], predict=BY_AREA | {"grid": True})


def part(page, name):
    page.wait_for_selector('#explorer[aria-busy="false"]')
    return page.locator(f'[data-part="{name}"]')


def band(page):
    return [
        float(each)
        for each in re.search(
            r": (\S+) ppb \(95% interval (\S+) to (\S+)\)", part(page, "value").inner_text()
        ).groups()
    ]


def click_cell(page, column, row):
    """The map fills the canvas's height, and row 0 is at the bottom."""
    box = part(page, "map").bounding_box()
    side = box["height"] / GRID.shape[0]
    position = {
        "x": box["width"] / 2 + (column + 0.5 - GRID.shape[1] / 2) * side,
        "y": box["height"] - (row + 0.5) * side,
    }
    part(page, "map").click(position=position)


def stored_band(output, area, day):
    rows = read_csv(output / f"predict/toy/{day}/areas.csv", ("id",)).set_index("id")
    return [float(f"{value:.3g}") for value in rows.loc[area, list(BAND)]]


@pytest.mark.slow
def test_a_click_shows_an_areas_series_and_the_days_can_be_stepped(browser, output):
    with visiting(browser, output / "report/index.html") as page:
        click_cell(page, 6, 4)
        assert part(page, "name").inner_text() == "Area =1+1"
        assert band(page) == stored_band(output, "=1+1", "2020-07-04")
        assert page.locator("#explorer .band").count() == 2  # broken at the day without a fit
        monitor, km, reading = part(page, "nearby").locator("tr").first.inner_text().split()
        assert (monitor, float(reading)) == ("S6", toy_field(4)[3, 0, 6] + 1)
        assert float(km) == pytest.approx(3.5 * 12, abs=1)

        before = part(page, "map").evaluate("canvas => canvas.toDataURL()")
        part(page, "earlier").click()
        assert "3 July 2020" in part(page, "date").inner_text()
        assert band(page) == stored_band(output, "=1+1", "2020-07-03")
        assert part(page, "map").evaluate("canvas => canvas.toDataURL()") != before
        part(page, "earlier").click()
        assert part(page, "value").inner_text().endswith("2 July 2020: no prediction.")

        click_cell(page, 2, 1)  # under no area
        part(page, "later").click()
        with xr.open_dataset(output / "predict/toy/2020-07-03/grid.nc") as maps:
            assert band(page) == pytest.approx([maps[name].values[0, 1, 2] for name in BAND], rel=0.03)


def test_the_keyboard_does_it_all_and_names_stay_text(browser, output):
    with visiting(browser, output / "report/index.html") as page:
        for typed, name in ("dona", "Doña Ana (01001)"), ("</scr", f"Area {HOSTILE}"), ("s3", "Monitor S3"):
            part(page, "search").select_text()
            page.keyboard.type(typed)
            page.keyboard.press("Enter")
            assert part(page, "name").inner_text() == name
        for _ in range(6):  # past the match, three buttons and the slider
            page.keyboard.press("Tab")
        for key in ["Shift+ArrowUp"] * 8 + ["Enter"] + ["PageUp"] * 3:
            page.keyboard.press(key)
        assert part(page, "name").inner_text() == f"Area {HOSTILE}"
        assert band(page) == stored_band(output, HOSTILE, "2020-07-01")
        assert page.locator("#explorer img").count() == 0


def test_a_model_without_intervals_and_two_pollutants_without_a_map(browser, tmp_path):
    output = finished(tmp_path, 1, ("ozone", "no2"), models=["raw"], predict=BY_AREA)
    with visiting(browser, output / "report/index.html") as page:
        assert part(page, "layer").locator("option").all_inner_texts() == ["Median, areas"]
        part(page, "search").fill("01001")
        page.keyboard.press("Enter")
        mean = toy_field()[0, 2:, :2].mean()
        assert part(page, "value").inner_text().endswith(f": {mean:.3g} ppb.")
        part(page, "subject").select_option("NO2")
        assert part(page, "value").inner_text().endswith(f": {2 * mean:.3g} ppb.")


@pytest.mark.slow
def test_addresses_stay_off_the_page_and_monitors_show_their_held_out_bands(browser, tmp_path):
    longitude, latitude = map(float, place(3.217, 4.613))
    (tmp_path / "cohort.csv").write_text(
        f"id,start,end,longitude,latitude\nperson-77,2020-07-01,2020-07-02,{longitude},{latitude}\n"
    )
    write_points(tmp_path / "homes.csv", {"home-77": (3.217, 4.613)})
    (tmp_path / "held.csv").write_text("site\nS5\n")
    sections = {"validation": {"holdout_sites": "held.csv"}}
    for predict in {"cohort": "cohort.csv", "points": "homes.csv"}, {"cohort": "cohort.csv"}:
        output = finished(tmp_path, 2, predict=predict | {"draws": 50}, **sections)
        text = (output / "report/index.html").read_text(encoding="utf-8")
        assert not any(private in text for private in ("-77", str(longitude)[:7], str(latitude)[:6]))
    with visiting(browser, output / "report/index.html") as page:
        part(page, "search").fill("S5")
        page.keyboard.press("Enter")
        scored = pd.read_csv(output / "evaluate/predictions.csv").iloc[-1]
        words = "read {:.3g} ppb; held out, predicted {:.3g} ppb (95% interval {:.3g} to {:.3g})"
        assert words.format(*scored[["observed", *BAND]]) in part(page, "value").inner_text()


def test_the_page_unpacks_numbers_of_any_size(browser, tmp_path):
    values = np.array([np.nan, 0, 1e-9, 0.03456, 9.996, 99.94, 100, -3.217, 7.5e11, -1e-4, np.inf])
    cells = np.array([[-2, 0.1, 30, 900, np.nan]]) + np.array([[0], [-0.5], [40]])
    (tmp_path / "page.html").write_text(f"<script>{explorer_script(['unpack.js'])}</script>")
    with visiting(browser, tmp_path / "page.html") as page:
        found = page.evaluate(
            "async text => Array.from(await unpack(text), fromThreeDigits)",
            as_text(pack(three_digits(values))),
        )
        bands = page.evaluate(
            "async text => { const frame = new Frame({}, 2, await unpack(text));"
            "return [0, 1, 2, 3, 4].map(cell => frame.band(cell)) }",
            as_text(pack(cell_codes(cells, 2))),
        )
    np.testing.assert_allclose(found, [float(f"{value:.3g}") for value in values[:-1]] + [np.nan], rtol=1e-12)
    np.testing.assert_allclose(np.transpose(bands), cells, rtol=0.02, atol=0.04)


@pytest.mark.slow
def test_a_new_day_redoes_only_its_month(tmp_path):
    sections = {"models": ["raw"], "predict": BY_AREA | {"grid": True, "period_mean": True}}
    output = finished(tmp_path, 33, dates={"start": "2020-07-30", "end": "2020-08-01"}, **sections)

    def stamps():
        return {path.name: path.stat().st_mtime_ns for path in output.glob("report/parts/*/*/*")}

    before = stamps()
    run(toy_settings(tmp_path, dates={"start": "2020-07-30"}, **sections), SERIAL)
    assert {name for name, stamp in stamps().items() if before.get(name) == stamp} == {
        "2020-07.zip",
        "2020-07.npy",
    }
    assert '["2020-08-02","2020-08-02"]' in (output / "report/index.html").read_text(encoding="utf-8")
    run(toy_settings(tmp_path, dates={"start": "2020-08-01"}, **sections), SERIAL)
    assert set(stamps()) == {"2020-08.zip", "2020-08.npy"}


def test_less_room_gives_coarser_maps_and_then_fewer_months_and_says_so(tmp_path):
    """On white noise, which packs worst, and on a grid that is not the model's."""
    rng, ids = np.random.default_rng(0), np.array([str(number) for number in range(300)], object)
    months, axes = [], {"lat": np.linspace(40.05, 49.95, 100), "lon": np.linspace(0.05, 14.95, 150)}
    for month in range(1, 7):
        days, folder = pd.date_range(date(2020, month, 1), periods=10), tmp_path / str(month)
        folder.mkdir()
        layers = {
            name: (("time", *axes), rng.lognormal(size=(10, 100, 150)))
            for name in (*BAND, "nearest_monitor_km")
        }
        maps = xr.Dataset(layers | {"crs": ((), 0, {"crs_wkt": "EPSG:4326"})}, axes | {"time": days})
        maps.to_netcdf(folder / "grid.nc")
        rows = pd.MultiIndex.from_product([ids, days, ["pm25"]], names=["id", "date", "pollutant"])
        pd.DataFrame(rng.lognormal(size=(3000, 3)), rows, BAND).to_csv(folder / "areas.csv")
        steps = [Span(day, day) for day in days.date]
        contents = write_month(folder / "part", [Step(step, folder) for step in steps], "pm25", ids)
        months.append(Month(steps, folder / "part", contents))
    grid = read_map_grid(folder / "grid.nc", GRID)
    assert np.r_[grid.x_edges[::150], grid.y_edges[::100]] == pytest.approx([0, 15, 40, 50])
    reading = {
        "site": "a",
        "longitude": 5.0,
        "latitude": 45.0,
        "date": days[:1],
        "value": 1.0,
        "units": "ug/m3",
    }
    subject = Subject(
        "pm25", "m", pd.DataFrame(reading), pd.DataFrame(columns=["site", "date", *BAND]), months
    )
    areas = NamedAreas(ids, None, shapely.buffer(shapely.points(rng.uniform(0, 15, 300), 45), 0.2))

    def fitted(room):
        explorer = assemble([subject], grid, areas, None, room)
        assert len(json.dumps(explorer.data, separators=(",", ":"))) <= room
        return len(explorer.data["subjects"][0]["months"]), " ".join(explorer.coarsened)

    (count, words), (still, coarser), (fewer, shorter) = map(fitted, (6_000_000, 1_500_000, 120_000))
    assert count == still == 6 and "blocks" not in words and "blocks of 2 × 2 cells" in coarser
    assert 0 < fewer < 6 and "Only the latest days fit" in shorter
