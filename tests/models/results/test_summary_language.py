"""A summary in Indonesian."""

import csv
import io

import pytest

from ctglm.core.messages import Message, catalogue, code_of
from ctglm.presentation.style import Style, styled
from tests.crossing.cases import case_of
from tests.helpers import poisson


def test_every_format_is_translated_and_the_records_are_not(brostrom):
    fit = poisson("births ~ 1", brostrom, standard="xie")
    english, summary = fit.summary(), fit.summary(language="id")
    title, m = catalogue("id")["titles.poisson"], f"{fit.params['m:Intercept']:.4f}"
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(x in text for x in ("galat baku", "eksak", "3.528,5", m.replace(".", ",")))
        assert "m:Intercept" in text and "Standard errors" not in text and "std err" not in text
    assert title in summary.as_text() and title in summary.as_html()
    row = next(x for x in csv.reader(io.StringIO(summary.as_csv())) if x[0] == "logM:Intercept")
    assert float(row[1].replace(",", ".")) == round(fit.params.iloc[0], 4) < 0
    for name in ("title", "facts", "notes"):
        assert getattr(summary, name) == getattr(english, name)
    assert code_of(summary.title) and code_of(summary.facts[Message("facts.integration")])
    with styled(Style.of("id")):
        assert str(fit.summary()) == str(summary)
        assert str(fit.summary(language="en")) == str(english)
        assert str(fit.goodness_of_fit()).startswith(
            f"Devians {fit.deviance:.3f}".replace(".", ",")
        )
    with pytest.raises(ValueError, match="Unknown language"):
        fit.summary(language="fr")


@pytest.mark.parametrize(
    "kind", ["poisson random survey", "nb plain", "mcneil survey", "progression plain", "own plain"]
)
def test_all_the_words_are_messages(kind):
    summary = case_of(kind).fit.summary()
    assert all(map(code_of, [summary.title, *summary.facts, *summary.notes]))
    typed = ("facts.response", "facts.standard")
    for label, value in summary.facts.items():
        assert code_of(value) or label.code in typed or not any(map(str.isalpha, value)), label
