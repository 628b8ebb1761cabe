"""Maps put each value on its own polygon, or say that they cannot."""

import zipfile

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shapely import Point, box

import ctglm
from ctglm.plots import choropleth
from ctglm.presentation.plots.area_table import AreaTable
from ctglm.presentation.plots.maps import Choropleth
from ctglm.readers.boundaries import read_boundaries

CODES, TFR = [1101, 1102, 1110, 1201], [2.0, 2.5, 3.0, 3.5]
NAMES = ["Simeulue", "Aceh Singkil", "Bireuen", "Nias"]


@pytest.fixture
def outlines():
    boxes = [box(96 + i, 2, 97 + i, 3) for i in range(4)]
    columns = {"OBJECTID": [1, 2, 3, 4], "kode": list(map(str, CODES)), "nama": NAMES}
    return geopandas.GeoDataFrame(columns, geometry=boxes, crs=4326)


@pytest.fixture
def table():
    return pd.DataFrame({"district": CODES, "tfr": TFR})


def drawn(table, outlines, key=None, value="tfr", **options):
    made = Choropleth.of(AreaTable.of(table, value), read_boundaries(outlines), key, **options)
    return {title: panel["value"].tolist() for title, panel in made.panels.items()}


def legend(ax):
    return [x.get_text() for x in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "codes",
    [
        CODES,
        np.array(CODES, dtype=float),
        ["01101", " 1102", "1110.0", "ID1201"],
        ["11.01", "11.02", "11.10", "12.01"],
        [11.01, 11.02, 11.1, 12.01],
        np.array([11.01, 11.02, 11.1, 12.01], dtype="float32"),
        ["11/1", "11/2", "11/10", "12/1"],
        ["11.1", "11.2", "11.10", "12.1"],
        pd.array(CODES, dtype="Int64"),
        pd.Categorical(CODES),
    ],
)
def test_spellings_of_codes(codes, table, outlines):
    assert drawn(table.assign(district=codes).iloc[::-1], outlines) == {"": TFR}
    assert drawn(table, outlines.assign(kode=codes), "kode") == {"": TFR}


def test_an_unclear_dotted_code_is_refused(outlines):
    with pytest.raises(ValueError, match="11.1 may be 1101 or 1110"):
        choropleth(pd.Series([2.0, 3.0], [11.1, 11.2]), outlines)


def test_kinds_of_table(table, outlines, tmp_path):
    series, before = table.set_index("district")["tfr"], table.copy()
    two = pd.DataFrame({"R101": [11, 11, 11, 12], "R102": [1, 2, 10, 1], "tfr": TFR})
    kinds = [series, series.rename(None).rename_axis(None), series.to_frame(), series.to_xarray()]
    kinds += [two, two.set_index(["R101", "R102"]).to_xarray(), pd.Series(TFR, NAMES)]
    by_age = series.to_frame().to_xarray().assign(asfr=(("age", "district"), np.ones((2, 4))))
    for ending in ("csv", "xlsx"):
        ctglm.write_table(by_age.assign_coords(age=[15, 20]), file := tmp_path / f"t.{ending}")
        kinds.append(ctglm.read_table(file))
    for kind in [table, by_age, *kinds]:
        assert drawn(kind, outlines) == {"": TFR}
    pd.testing.assert_frame_equal(table, before)


def test_colours_missing_areas_and_flags(table, outlines):
    ax = choropleth(table.iloc[:3].assign(tfr_flag=[None, "rse>25%", None]), outlines, cmap="gray")
    np.testing.assert_allclose(
        ax.collections[0].get_facecolors()[:, 0], [0, 0.5, 1, 0.74], atol=0.01
    )
    assert legend(ax) == ["RSE over 25%: use with care", "No estimate"]
    assert [bool(x.get_hatch()) for x in ax.patches] == [True, False, False]
    flags = choropleth(table.assign(tfr_flag=np.nan), outlines, value="tfr_flag")
    assert legend(flags) == ["No flag"]


def test_no_change_is_the_middle_colour(table, outlines):
    changes = table.assign(tfr_change=[0, -0.1, -0.2, -0.4])
    ax = choropleth(changes, outlines, value="tfr_change", cmap="gray")
    assert ax.collections[0].get_facecolors()[0, 0] == pytest.approx(0.5, abs=0.01)


def test_the_key_is_inside_the_figure(table, outlines):
    flagged = table.iloc[:3].assign(tfr_flag=["", "rse>25%", "rse>50%"])
    for given in (None, plt.subplots()[1], plt.subplots(layout="constrained")[1]):
        ax = choropleth(flagged, outlines, ax=given)
        ax.figure.draw_without_rendering()
        assert ax.get_legend().get_window_extent().y0 >= 0


def test_panels(outlines):
    values = np.outer(TFR, [1, 2])
    periods = xr.Dataset({"tfr": (("d", "round"), values)}, {"d": CODES, "round": [2012, 2017]})
    expected = {"round 2012": TFR, "round 2017": list(values[:, 1])}
    assert drawn(periods, outlines) == drawn(periods.to_dataframe(), outlines) == expected
    assert len(choropleth(periods, outlines)) == 2
    with pytest.raises(ValueError, match="gives 2 maps.*Leave out ax"):
        choropleth(periods, outlines, ax=plt.subplots()[1])


def test_codes_that_do_not_fit(table, outlines):
    with pytest.warns(ctglm.DataWarning, match="leaves out 1 area.*: 9999"):
        choropleth(table.replace(1201, 9999), outlines)
    with pytest.warns(ctglm.DataWarning, match="1 row with no code"):
        choropleth(table.replace(1201, np.nan), outlines)
    with pytest.warns(ctglm.DataWarning, match="1101 is Nias in the table and Simeulue"):
        choropleth(table.assign(name=NAMES[::-1]), outlines)
    with pytest.raises(ValueError, match=r"district \(1, 2, 3, 4\).*kode \(1101"):
        choropleth(table.assign(district=[1, 2, 3, 4]), outlines)
    twice = table.replace(1201, 1101)
    for repeated in (twice, twice.set_index("district").to_xarray()):
        with pytest.raises(ValueError, match="district is repeated in 1 row"):
            choropleth(repeated, outlines)


def test_two_systems_of_codes_are_not_guessed_between(table, outlines):
    with pytest.raises(ValueError, match="different maps.*key="):
        choropleth(table, outlines.assign(dagri=CODES[::-1]))
    with pytest.raises(ValueError, match="different maps.*area="):
        choropleth(both := table.assign(dagri=CODES[::-1]), outlines)
    assert drawn(both, outlines, area="dagri") == {"": TFR[::-1]}


def test_several_polygons_to_a_code_and_the_aspect(table, outlines):
    assert drawn(table, pd.concat([outlines, outlines.iloc[:1]])) == {"": [*TFR, TFR[0]]}
    north = outlines.set_geometry(outlines.translate(0, 57.5))
    for shapes, aspect in ((north, 2), (north.to_crs(3857), 1)):
        for each in (shapes, shapes.set_crs(None, allow_override=True)):
            assert choropleth(table, each).get_aspect() == pytest.approx(aspect)


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp"])
def test_files(ending, table, outlines, tmp_path):
    (folder := tmp_path / "peta kab").mkdir()
    outlines.to_file(file := folder / f"kab.{ending}")
    with zipfile.ZipFile(packed := tmp_path / "peta.zip", "w") as archive:
        for part in folder.iterdir():
            archive.write(part, f"batas/2024/{part.name.upper()}")
    assert drawn(table, file) == drawn(table, str(packed)) == {"": TFR}


def test_files_that_are_refused(table, outlines, tmp_path):
    for layer in ("kab", "prov"):
        outlines.to_file(tmp_path / "two.gpkg", layer=layer)
    choropleth(table, tmp_path / "two.gpkg", layer="kab")
    outlines.to_file(tmp_path / "part.shp")
    (tmp_path / "part.dbf").unlink()
    for name in ("a.geojson", "a.gpkg", "a.zip", "a.kml"):
        (tmp_path / name).write_text("{")
    faults = {"two.gpkg": "2 layers", "part.shp": "needs part.dbf", "a.geojson": "not valid"}
    faults |= {"a.gpkg": "damaged", "a.zip": "damaged", "a.kml": "not a file of boundaries"}
    for name, words in faults.items():
        with pytest.raises(ValueError, match=words):
            choropleth(table, tmp_path / name)
    with pytest.raises(ValueError, match="not a file on this computer"):
        choropleth(table, f"file://{tmp_path}/two.gpkg")
    with pytest.raises(ValueError, match="no polygons"):
        choropleth(table, outlines.set_geometry([Point(0, 0)] * 4))


def test_indonesia(shared):
    folder = shared / "indonesia_districts"
    real = pd.read_csv(folder / "districts.csv").rename(columns={"tfr_supas2025": "tfr"})
    outlines = read_boundaries(folder / "districts.geojson")
    ax = choropleth(real, outlines)
    assert len(ax.collections[0].get_paths()) == 514 and np.ptp(ax.get_xlim()) > 45
    assert np.ptp(choropleth(real[real["prov_bps"] == 32], outlines).get_xlim()) < 3
    with pytest.warns(ctglm.DataWarning) as caught:
        choropleth(real[["kode_dagri_2025", "nama_bps", "tfr"]], outlines)
    assert [x.message.args[0].code for x in caught] == ["maps.unmatched", "maps.names"]
