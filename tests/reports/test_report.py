"""Reports written from Python."""

import re

import pandas as pd

import ctglm
from ctglm.presentation.reports import analyses
from ctglm.presentation.reports.report import Report, ReportOptions
from tests.helpers import poisson


def test_a_report_numbers_what_it_is_given(tmp_path):
    warnings = []
    report = Report(ReportOptions(tmp_path / "a.html", warnings=warnings, subset="age > 20"))
    for caption in ("One", "Two"):
        report.table(caption, pd.DataFrame({"a": [1.5]}))
    report.figure("Standards", ctglm.plots.standards)
    warnings += ["Late.", "Late."]
    report.write("Title", ["Counted."])
    page = (tmp_path / "a.html").read_text("utf-8")
    assert re.findall("caption>([^<\n]+)</", page) == [
        "Table 1. One",
        "Table 2. Two",
        "Figure 1. Standards",
    ]
    assert page.count("Late.") == 1 and "age &gt; 20 were used. Counted." in page
    assert f"ctglm {ctglm.__version__}." in page and "Command" not in page


def test_captions_give_the_level_of_the_intervals(tmp_path, survey, episodes):
    options = ReportOptions(tmp_path / "a.html")
    rates = ctglm.rates(episodes, by="residence", design=survey.design, alpha=0.2)
    analyses.report_rates(options, rates, episodes, survey.design)
    page = options.path.read_text("utf-8")
    assert "over ages, with 80% intervals" in page and "95%" not in page
    fit = poisson("births ~ residence", episodes, design=survey.design)
    analyses.report_fits(options, {"a": fit}, episodes, alpha=0.1)
    page = options.path.read_text("utf-8")
    assert "Coefficients, with 90% intervals" in page and "95%" not in page
