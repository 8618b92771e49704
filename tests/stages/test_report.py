import html
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from shapely import Polygon, box

from pipelines.commands.run import STAGES, run
from pipelines.errors import InputError
from pipelines.report.gathering.findings import gather
from pipelines.report.verdict import grid_sentence, verdict
from pipelines.stages.evaluate import evaluate
from pipelines.stages.report import report
from pipelines.work.plan import load_plan
from tests.browser import chromium, visiting
from tests.shapes import in_degrees, write_geojson
from tests.toy_run import GRID, SERIAL, place, toy_field, toy_settings, write_inputs, write_points

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("toys")]

HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x"]
PREDICT = {"areas": {"file": "areas.geojson", "id": "GEOID"}, "exceedance": 50, "draws": 50}


def run_up_to_report(folder, pollutants=("ozone",), **sections):
    bow_tie = Polygon(np.transpose(place([0, 2, 2, 0], [2, 4, 2, 4.1])))
    shapes = bow_tie, in_degrees(GRID, box(2, 0, 5, 3)), in_degrees(GRID, box(5, 0, 8, 3))
    write_geojson(folder / "areas.geojson", dict(zip(HOSTILE, shapes, strict=True)))
    settings = toy_settings(folder, pollutants, **sections)
    run(settings, SERIAL, STAGES[:-1])
    return settings


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Three days, of which one fails, with validation, every product, and hostile names."""
    folder = tmp_path_factory.mktemp("whole")
    write_inputs(folder, toy_field(3), thin_days=[1])
    with (folder / "monitors.csv").open("a") as table:
        table.write(f"{HOSTILE[0]},-96.5,40.2,2020-07-01,ozone,,ppb\n")
    (folder / "held.csv").write_text("site\nS0\nS5\n")
    sections = {"models": ["raw", "toy"], "validation": {"holdout_sites": "held.csv"}}
    settings = run_up_to_report(folder, predict=PREDICT | {"grid": True, "period_mean": True}, **sections)
    report(settings, SERIAL)
    return settings


def page(settings):
    return (settings.output / "report/index.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_page_leads_with_the_verdict_and_shows_the_stored_scores(whole):
    text = page(whole)
    assert re.findall(r'<section id="(\w+)"', text) == [
        "verdict",
        "scores",
        "intervals",
        "maps",
        "explorer",
        "checks",
        "fits",
        "data",
        "screening",
        "notes",
    ]
    assert "Yes, but some failed" in text
    for pmae in pd.read_csv(whole.output / "evaluate/metrics.csv")["pmae"]:
        assert f">{100 * pmae:.2f}<" in text
    titles = re.findall(r'<img src="data:image/[^"]+" alt="([^"]+)"', text)
    assert {"Observed against predicted", "Calibration", "Error by day", "Monitors reporting each day"} < set(
        titles
    )
    for words in (
        "Missing value",
        "too few monitors",
        "are too narrow",
        "covers 2 of 3 days",
        "Traces of <b>toy",
    ):
        assert words in text
    assert not re.findall(r'(?:src|href)="(?!data:|#)', text)
    assert len(text) < 2**20


def test_the_maps_are_the_period_mean_and_the_highest_day(whole):
    mean, _, day, more = gather(load_plan(whole)).maps
    assert (mean.title, day.title) == ("Ozone, mean of 1 to 3 July 2020", "Ozone, 3 July 2020")
    assert [surface.title for surface in day.surfaces] == [
        "Model output",
        "Fused (toy)",
        "Its standard deviation",
    ]
    assert "too narrow" in mean.caption
    np.testing.assert_array_equal(day.surfaces[0].values, toy_field(3)[2])
    np.testing.assert_allclose(day.surfaces[1].values, toy_field(3)[2], atol=1.5)
    assert [surface.title for surface in more.surfaces] == [
        "Chance of being above 50 ppb",
        "Means of the areas",
        "Cell number",
    ]


def test_scores_stored_before_there_were_calibration_tables_serve(whole, tmp_path):
    shutil.copytree(whole.output, tmp_path / "run", ignore=shutil.ignore_patterns("calibration*", "report"))
    old = whole.model_copy(update={"output": tmp_path / "run"})
    stored = pd.read_csv(whole.output / "evaluate/calibration.csv")
    findings = gather(load_plan(old))
    np.testing.assert_allclose(findings.calibration.groups["mae"], stored["mae"], rtol=1e-6)
    assert verdict(findings) == verdict(gather(load_plan(whole))) and not grid_sentence(findings)
    assert evaluate(old, SERIAL).done == 0
    pd.testing.assert_frame_equal(pd.read_csv(old.output / "evaluate/calibration.csv"), stored)
    assert set(stored["model"]) == {"raw", "toy"}


def test_hostile_names_stay_text(whole):
    assert page(whole).count("<script") == 2  # the explorer's data and code
    assert page(whole).count(html.escape(HOSTILE[0])) == 2  # a dropped site, and a repaired area


@pytest.mark.slow
def test_a_browser_shows_every_picture_and_runs_only_the_explorer(whole):
    with chromium() as browser, visiting(browser, whole.output / "report/index.html") as shown:
        shown.wait_for_selector('#explorer[aria-busy="false"]')
        widths = shown.evaluate(
            "[...document.images].map(image => Math.min(image.naturalWidth, image.width))"
        )
        assert len(widths) == page(whole).count("<img") and min(widths) > 300
        assert shown.evaluate("[...document.scripts].map(script => script.type)") == [
            "application/json",
            "module",
        ]
        assert shown.evaluate("document.documentElement.scrollWidth") <= 1200
        assert HOSTILE[0] in shown.inner_text("body")


@pytest.mark.slow
def test_it_is_quiet_without_a_home_and_skipped_without_matplotlib(tmp_path):
    write_inputs(tmp_path)
    run_up_to_report(tmp_path, models=["raw"])
    code = (
        "import sys; from pipelines.config import load_config; from pipelines.stages.report import report;"
        "print(report(load_config('config.yaml')).done, 'matplotlib' in sys.modules)"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    environment["HOME"] = str(tmp_path / "config.yaml/home")  # not even root can make this
    for expected in "1 True\n", "0 False\n":
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert (done.stdout, done.stderr) == (expected, "")


def test_a_matched_table_without_validation_or_predictions(tmp_path):
    write_inputs(tmp_path)
    pd.read_csv(tmp_path / "monitors.csv").assign(model=40).to_csv(tmp_path / "monitors.csv", index=False)
    settings = run_up_to_report(tmp_path, grid=None)
    report(settings, SERIAL)
    assert page(settings).count("Not tested") == 2
    assert "add a predict section" in page(settings)


@pytest.mark.slow
@pytest.mark.parametrize("targets", [PREDICT, {"points": "points.csv"}])
def test_each_pollutant_is_mapped_from_tables_alone(tmp_path, targets):
    write_inputs(tmp_path, pollutants=("ozone", "no2"))
    write_points(tmp_path / "points.csv", {"a": (3.5, 1.5), "far": (90, 0)})
    settings = run_up_to_report(tmp_path, ("ozone", "no2"), models=["raw"], predict=targets)
    maps = gather(load_plan(settings)).maps
    assert [each.title for each in maps] == ["Ozone, 1 July 2020", "NO2, 1 July 2020"]
    assert [each.surfaces[1].values[-2] for each in maps] == pytest.approx([51, 102], abs=0.01)
    assert report(settings, SERIAL).done == 1


@pytest.mark.parametrize("stage", ["predict", "evaluate"])
def test_a_missing_stage_is_named(whole, tmp_path, stage):
    shutil.copytree(whole.output, tmp_path / "run", ignore=shutil.ignore_patterns(stage, "report"))
    with pytest.raises(InputError, match=f"Run `dlfuse {stage}` first"):
        report(whole.model_copy(update={"output": tmp_path / "run"}), SERIAL)
