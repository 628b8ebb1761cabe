import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ctglm
from ctglm.builders.lifelines import DatedEvents, Spans, place
from ctglm.core.groups import end_to_end
from ctglm.studies.small_areas.areas import looked_up
from tests.helpers import poisson


def mothers(own, theirs, more=None):
    women = pd.DataFrame({"id": own, "v008": 1400, "v011": 1000 + np.arange(len(own))})
    births = pd.DataFrame({"id": theirs, "date": 1390})
    if more:
        women["area"], births["area"] = more
    found = ctglm.BirthHistories.from_tables(
        women,
        births,
        woman=["id", "area"] if more else "id",
        date="date",
        interview="v008",
        born="v011",
    )
    return list(pd.Index(found.women["woman"]).get_indexer(found.births["woman"]))


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_births_find_their_mothers_whatever_the_blanks(kind):
    own = pd.Series(["   1 12", "  11  2", "   1  2", "112"], dtype=kind)
    theirs = pd.Series(["11 2", "1 12 ", "1\u00a02", " 112", "  11  2"], dtype=kind)
    assert mothers(own, theirs) == [1, 0, 2, 3, 1]
    assert mothers(pd.Series(["   7", "  12"], dtype=kind), [12, 7]) == [1, 0]


def test_women_who_differ_only_in_blanks_need_an_exact_match():
    own = ["1  2", " 1 2", "3  4"]
    assert mothers(own, [" 1 2", "1  2", "3 4"]) == [1, 0, 2]
    assert mothers(own, [" 1 2", "3 4"], (["a", "a", "a"], ["a", " a"])) == [1, 2]
    with pytest.raises(ValueError, match="id could mean several values.* in 1 row .found '1 2'"):
        mothers(own, ["1 2"])


@pytest.mark.parametrize(
    ("own", "theirs", "message"),
    [
        (["1 12", "2"], ["11 2"], "No woman matches the birth in 1 row"),
        (["1 12", "2"], ["112"], "No woman matches"),
        (["1", "2"], [None], "No woman matches"),
        (["1", "  "], ["1"], "repeated or missing in 1 row"),
        ([" 1", " 1"], ["1"], "repeated or missing in 1 row"),
        (["01", "1"], [1], "repeated or missing in 1 row"),
    ],
)
def test_keys_that_really_differ_are_refused(own, theirs, message):
    with pytest.raises(ValueError, match=message):
        mothers(own, theirs)


def test_a_repeated_label_matches_all_its_spellings():
    both = end_to_end(pd.Series(["Aceh", "Aceh ", "Aceh", "Bali"]), pd.Series([" Aceh", None]))
    assert list(pd.factorize(both)[0]) == [0, 0, 0, 1, 0, -1]


def test_changes_find_their_women(synthetic):
    data = synthetic.data.assign(area=[f"  {x}  A" for x in synthetic.data["v021"] % 3])
    survey = ctglm.read_dhs(data, keep=["area"])

    def programme(area):
        changes = pd.DataFrame({"area": [area], "date": 1390, "programme": 1})
        return ctglm.lexis(survey, changes=changes)["programme"]

    assert programme("1 A").equals(programme("  1  A")) and programme("1 A").sum() > 0


def test_areas_find_their_row_in_a_list():
    listed = pd.DataFrame({"area": ["Kota  Bogor ", " Bogor"], "province": [1, 2]})
    sample = pd.DataFrame({"area": ["Bogor", "Kota Bogor", "Bogor  "]})
    assert list(looked_up(sample, listed, "area", "province")) == [2, 1, 2]


def test_groups_in_new_data_are_known(plain):
    rows = plain.assign(area=[f"  {x % 20}  A" for x in plain["woman"]])
    rows["births"] *= 1 + (rows["woman"] % 20 == 3)
    fit = poisson("births ~ 1 + (1 | area)", rows)
    exact, loose, other = (fit.indices({"area": x})["M"].item() for x in ("  3  A", "3 A", "4 A"))
    assert loose == exact > other


def test_spells_of_one_woman():
    spells = pd.DataFrame(
        {"id": ["1  2", "1 2", "12"], "a": [20, 22, 20], "b": [22, 23, 21], "n": 0}
    )
    options = {"start": "a", "end": "b", "birth": "n", "woman": "id"}
    assert list(pd.factorize(ctglm.split_spells(spells, **options)["woman"])[0]) == [0, 0, 0, 1]
    with pytest.raises(ValueError, match="overlapping"):
        ctglm.split_spells(spells.assign(a=20), **options)


def test_millions_of_women_numbered_in_32_bits():
    woman = np.array([5, 1_478_984, 3_000_000], dtype=np.int32)
    age = np.full(3, 300, dtype=np.int32)
    assert list(place(woman, age)) == [int(x) * 1452 + 300 for x in woman]
    spans = Spans(woman, age - 60, age + 60).cut(woman, age)
    assert_array_equal(spans.start, [240, 300] * 3)
    assert_array_equal(spans.locate(woman, age), [1, 3, 5])
    assert_array_equal(DatedEvents.of(woman, age).before(spans)[0], [0, 1] * 3)
