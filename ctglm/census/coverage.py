"""People whom a roster lacks, and how far that moves rates that count children against women."""

import numpy as np
import pandas as pd

from ctglm.census.linking import CHILD_AGES, MotherLink, People, combine, tabulate
from ctglm.core.checks import count, listing
from ctglm.core.messages import Message, warn_and_note

# Enough children for their sexes, or their links, to mean something.
ENOUGH_CHILDREN = 30
_SLIGHT_BIAS = 0.01
# Boys are 51% of children nearly everywhere, and never beyond these.
_BOYS = (0.42, 0.60)
# Women aged 15-19 are never so few beside girls aged 10-14, or failing those, women aged 25-29.
_FEWEST_TEENAGERS = 0.4
_FEW_UNLINKED = 0.1


def with_coverage(table: pd.DataFrame, people: People, by: list[str], years: float) -> pd.DataFrame:
    """Add to a partition's table rows, with cell -1, that count who is there in each group."""
    rows = np.flatnonzero((people.age < 30) & (people.weight > 0))
    age, female, link = people.age[rows], people.female[rows], people.link[rows]
    # A few classes of people tell the whole story, so sum by class first.
    band = np.where((age >= 0) & (age < years), -2, age // 5)
    keys = {
        **people.keys(by, rows),
        "@band": band,
        "@teen": age // 5,
        "@female": female,
        "@link": link,
    }
    sums = tabulate(keys, {"all": people.weight[rows], "counted": np.ones(len(rows))})
    band, group, female, link = (
        sums.pop(f"@{k}").to_numpy() for k in ("band", "teen", "female", "link")
    )
    weight, counted = sums.pop("#all").to_numpy(), sums.pop("#counted").to_numpy()
    child, ageless = (group >= 0) & (group < CHILD_AGES // 5), group < 0
    classes = {
        "children": child,
        "boys": child & ~female,
        "naming": child & (link != MotherLink.NONE),
        "mother_ageless": child & (link == MotherLink.AGELESS),
        "recent": band == -2,
        "unlinked": (band == -2) & (link != MotherLink.FOUND),
        "ageless": ageless,
        "ageless_naming": ageless & (link != MotherLink.NONE),
        **{f"women_{5 * i}": female & (group == i) for i in (2, 3, 5)},
    }
    extra = sums.assign(cell=-1, **{f"#@{name}": weight * mask for name, mask in classes.items()})
    extra["#@counted"], extra["#@women_counted"] = counted * child, counted * female
    # The other keys take any real value, so that they keep their types.
    others = [name for name in table if name in people.columns and name not in by]
    extra = extra.assign(**people.keys(others, np.zeros(len(extra), dtype=int)))
    names = [name for name in (*table, *extra) if name.startswith("#")]
    both = [
        part.assign(**{n: 0.0 for n in names if n not in part})
        for part in (table, combine([extra]))
    ]
    return pd.concat([part for part in both if len(part)] or both[:1], ignore_index=True)


def split_coverage(table: pd.DataFrame, by: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table without the counts of `with_coverage`, and those counts by named group.

    The first row of the counts is the whole roster's.
    """
    names = [name for name in table if name.startswith("#@")]
    rows = table[table["cell"] < 0]
    counts = rows[names].rename(columns=lambda name: name[2:])
    whole = counts.sum().to_frame("").T
    if by:
        groups = counts.groupby([rows[name] for name in by], observed=True).sum()
        labels = groups.index.to_frame().astype(str).to_dict("records")
        groups.index = [" ".join(f"{k}={v}" for k, v in label.items()) for label in labels]
        whole = pd.concat([whole, groups])
    return table.drop(columns=names), whole


def _where(counts: pd.DataFrame, faulty: pd.Series) -> tuple[pd.Series, str] | None:
    """Return the counts and the name of the whole roster if it is at fault, or else its groups'."""
    if not faulty.any():
        return None
    if faulty.iloc[0]:
        return counts.iloc[0], Message("coverage.roster")
    return counts[faulty].sum(), listing(counts.index[faulty])


def check_children(counts: pd.DataFrame, notes: list[str]) -> None:
    """Refuse a roster without boys, and warn of biases from unknown ages or odd sexes."""
    boys, enough = counts["boys"] / counts["children"], counts["counted"] >= ENOUGH_CHILDREN
    if fault := _where(counts, enough & ((boys == 0) | (boys > 1 - 1e-9))):
        sums, place = fault
        raise ValueError(
            f"All {count(sums['counted'], 'child', 'children')} under 15 in {place} are "
            f"{'boys' if sums['boys'] else 'girls'}, so about half the births would be missed. "
            "Use every member of each household, of both sexes."
        )
    noise = 2 / np.sqrt(counts["counted"])
    if fault := _where(counts, (boys < _BOYS[0] - noise) | (boys > _BOYS[1] + noise)):
        sums, place = fault
        share = sums["boys"] / sums["children"]
        bias = 1 - 0.5 / max(share, 1 - share)
        warn_and_note(notes, Message("coverage.sex_ratio", place=place, share=share, bias=bias))
    many = counts["ageless"] > _SLIGHT_BIAS * counts["children"]
    if fault := _where(counts, many & (counts["naming"] > 0)):
        warn_and_note(notes, _unknown_ages(*fault))


def _unknown_ages(counts: pd.Series, place: str) -> Message:
    # Who names a mother, and who is named as one, shows which ages the unknown are.
    children = counts["ageless_naming"] / (counts["ageless_naming"] + counts["naming"])
    women = min(counts["mother_ageless"] / counts["naming"], 0.99)
    bias = (1 - children) / (1 - women) - 1
    worst = counts["ageless"] / (counts["ageless"] + counts["children"])
    code = "coverage.ageless_women" if bias > 0 else "coverage.ageless_children"
    return Message(code, children=children, women=women, place=place, bias=abs(bias), worst=worst)


def check_women(counts: pd.DataFrame, notes: list[str]) -> None:
    """Warn if young women are so few that the single ones seem to have been left out."""
    beside = counts["women_10"].where(counts["women_10"] > 0, counts["women_25"])
    few = (counts["women_15"] < _FEWEST_TEENAGERS * beside) & (counts["women_25"] > 0)
    # A group such as a level of schooling has ages of its own, so only the whole is checked.
    if few.iloc[0] and counts["women_counted"].iloc[0] >= 10 * ENOUGH_CHILDREN:
        warn_and_note(
            notes,
            Message("coverage.few_young_women"),
        )


def check_links(counts: pd.DataFrame, notes: list[str]) -> None:
    """Say how many births a method misses if it sees linked children only."""
    share = counts["unlinked"] / counts["recent"]
    recent = counts["counted"] * counts["recent"] / counts["children"]
    noise = 2 * np.sqrt(_FEW_UNLINKED / recent)
    fault = _where(counts, (share > _FEW_UNLINKED + noise) & (recent >= ENOUGH_CHILDREN))
    sums, place = fault or (counts.iloc[0], Message("coverage.roster"))
    if sums["unlinked"]:
        message = Message("coverage.unlinked", share=sums["unlinked"] / sums["recent"], place=place)
        if fault:
            warn_and_note(notes, message)
        else:
            notes.append(message)
