"""Patterns that name the columns of births."""

import pandas as pd
import pytest

from ctglm.builders.dates import birth_columns

FRAME = pd.DataFrame(columns=["B012", "b014", "b022", "b[1]", "b1", 7])


@pytest.mark.parametrize(
    ("births", "expected"),
    [
        ("b*2", ["B012", "b022"]),
        (["b014", "b0?2", ("year", "month"), 7], ["b014", "B012", "b022", ("year", "month"), 7]),
        ("b[1]", ["b[1]"]),
        ([], []),
    ],
)
def test_patterns_and_names(births, expected):
    assert birth_columns(FRAME, births) == expected


def test_a_pattern_that_matches_nothing():
    with pytest.raises(ValueError, match=r"No column matches 'c\*'. The columns are: B012"):
        birth_columns(FRAME, "c*")
