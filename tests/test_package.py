import doctest
import pkgutil
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import ctglm
from tests.helpers import poisson
from tests.test_api_reference import ENTRIES


def test_importing_loads_no_extra():
    code = (
        "import sys, ctglm; print({'matplotlib', 'dask', 'openpyxl', 'dbfread'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip()
        == "set()"
    )


@pytest.mark.parametrize(
    ("module", "extra", "file"),
    [
        ("matplotlib.pyplot", "plot", ""),
        ("openpyxl", "excel", "a.xlsx"),
        ("dbfread", "dbf", "a.dbf"),
        ("pyarrow.parquet", "parquet", "a.parquet"),
    ],
)
def test_a_missing_extra_names_its_install_command(monkeypatch, tmp_path, module, extra, file):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / file).touch()
    with pytest.raises(ImportError, match=re.escape(f'pip install ".[{extra}]"')):
        ctglm.read_table(tmp_path / file) if file else ctglm.plots.standards()


def examples_in(test):
    return tuple((example.source, example.want) for example in test.examples)


def test_docstring_examples(tmp_path, monkeypatch):
    """Run those that test_api_reference does not, because they have no page."""
    monkeypatch.chdir(tmp_path)
    parse = doctest.DocTestParser().get_doctest
    with_pages = {examples_in(parse(x.doc, {}, "", None, 0)) for x in ENTRIES.values()}
    names = [
        m.name for m in pkgutil.walk_packages(ctglm.__path__, "ctglm.") if "__main__" not in m.name
    ]
    tests = [x for name in names for x in doctest.DocTestFinder().find(import_module(name))]
    assert any(test.examples for test in tests)
    runner = doctest.DocTestRunner(verbose=False)
    others = [test for test in tests if examples_in(test) not in with_pages]
    assert [test.name for test in others if runner.run(test).failed] == []


def test_statsmodels_other_formula_engine(monkeypatch, natural):
    pytest.importorskip("formulaic", reason="statsmodels before 0.15 has one formula engine")
    monkeypatch.setattr("statsmodels.formula.options.formula_engine", "formulaic")
    fit = poisson("births ~ C(population)", natural)
    name = "logM:C(population)[T.Geneva A]"
    assert fit.t_test(f"{name} = 0").tvalue.item() == pytest.approx(fit.tvalues[name])


def test_every_file_names_the_same_version():
    root, version = Path(__file__).parents[1], ctglm.__version__
    assert f"\nversion: {version}\n" in (root / "CITATION.cff").read_text("utf-8")
    assert re.search(r"^## (\d.*)", (root / "CHANGELOG.md").read_text("utf-8"), re.M)[1] == version
    manual = "".join(page.read_text("utf-8") for page in (root / "docs").rglob("*.md"))
    assert set(re.findall(r"ctglm-([\d.]+)-py3", manual)) == {version}
