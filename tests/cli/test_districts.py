"""One command goes from a roster, or from births and exposure, to maps and a report."""

import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

import ctglm

CODES = np.array([100 * province + district for province in (11, 12) for district in range(1, 7)])
ROSTER = "own-children roster.csv --household prov home --weight weight --e0 70"
SMOOTH = f"{ROSTER} --by kab --within prov --smooth"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("districts")
    boxes = [box(96 + i % 6, i // 6, 97 + i % 6, 1 + i // 6) for i in range(12)]
    columns = {"kode": CODES, "nama": [f"Kabupaten {x * 4}" for x in "abcdefghijkl"]}
    geopandas.GeoDataFrame(columns, geometry=boxes, crs=4326).to_file(folder / "kab.geojson")
    people = ctglm.datasets.simulate_census(20_000, provinces=2).data
    # The second province has fewer districts, and households restart in each.
    code = CODES[(people["block"] - 1) * 11 // people["block"].max()]
    home = people["household"] - people["household"].groupby(code // 100).transform("min")
    roster = people.assign(prov=code // 100, kab=code % 100, home=home)
    roster.to_csv(folder / "roster.csv", index=False)
    return folder


@pytest.fixture(autouse=True)
def files(run, originals):
    shutil.copytree(originals, ".", dirs_exist_ok=True)


def test_from_a_roster_to_a_report(run):
    status, out, error = run(f"{SMOOTH} --map kab.geojson --report r.html --out t.csv --plot m.png")
    assert (
        status == 0 and "left out" not in error + out.split("Validation")[0] and "map" not in error
    )
    page = Path("r.html").read_text("utf-8")
    for words in (
        "each household is taken as one",
        "Validation:",
        "Kabupaten kkkk",
        "own-children method",
    ):
        assert words in page
    assert page.count("<img") == 3 and Path("m.png").exists()
    assert len(table := ctglm.read_table("t.csv")) == 11
    ctglm.plots.choropleth(table, "kab.geojson")


def test_direct_rates_and_a_map_with_nowhere_to_go(run):
    Path("map.png").write_text("mine")
    status, _, error = run(f"{ROSTER} --by prov kab --map kab.geojson")
    assert status == 0 and "map_2.png" in error and "warning" not in error
    assert Path("map.png").read_text() == "mine" and Path("map_2.png").exists()
    for flags in ("", "--by prov kab --psu block --map kab.geojson"):
        assert run(f"{ROSTER} {flags} --report r.docx")[0] == 0


def test_periods(run):
    index = pd.MultiIndex.from_product(
        [CODES, [2012, 2017], range(15, 50, 5)], names=["kab", "wave", "age_start"]
    )
    table = index.to_frame(index=False).assign(exposure=300.0, age_end=lambda x: x["age_start"] + 5)
    rates = np.tile([0.04, 0.12, 0.13, 0.1, 0.06, 0.02, 0.005], 24)
    table.assign(births=np.random.default_rng(0).poisson(300 * rates)).to_csv("a.csv", index=False)
    for flags, figures in (("--map kab.geojson", 4), ("--validate none", 2)):
        status, out, _ = run(f"small-areas a.csv --by kab --period wave --report r.html {flags}")
        page = Path("r.html").read_text("utf-8")
        assert status == 0 and "tfr_change" in out and "Last change" in page
        assert page.count("<img") == figures and ("was not checked" in page) == ("none" in flags)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--by kab --within prov", "--within goes with --smooth"),
        ("--by prov kab --smooth", "the one column"),
        ("--by kab --map-key kode", "go with --map"),
        ("--map kab.geojson", "--by"),
        ("--by kab --map none.shp", "no file none.shp"),
        ("--by kab --map kab.geojson --map-key kod", "Did you mean 'kode'"),
        ("--by kab --smooth --report r.pdf", "type of report"),
        ("--by kab --smooth --validate psus", "needs birth histories"),
        ("--by kab --smooth --covariates block", "must have two"),
    ],
)
def test_mistakes_stop_the_command_before_its_work(run, flags, words):
    status, out, error = run(f"{ROSTER} {flags}")
    assert (status, out) == (1, "") and words in error
