"""Discrete against continuous designs on real histories, by held-out likelihood.

Usage: held_out.py FOLDER, where the folder has the real data that the tests use.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import ctglm

DISCRETE = ["coale_trussell", "xie"]
CONTINUOUS = ["sumarno", "coale_trussell_single"]
YARDSTICKS = ["sumarno+baseline", "coale_trussell_single+baseline", "spline"]


def _colombia(folder: Path) -> ctglm.BirthHistories:
    frame = ctglm.read_table(folder / "colombia_wfs_1976" / "cofertx.dta", labels=False)
    births = [f"b{i:02d}2" for i in range(1, 25)]
    return ctglm.BirthHistories.from_frame(
        frame, interview="v007", born="v008", births=births, union="m012", missing=[8888]
    )


def _united_states(folder: Path) -> ctglm.BirthHistories:
    return ctglm.BirthHistories.from_tables(
        pd.read_csv(folder / "usa_nsfg_2002" / "women.csv"),
        pd.read_csv(folder / "usa_nsfg_2002" / "births.csv"),
        woman="caseid",
        date="datend",
        interview="cmintvw",
        born="cmbirth",
        union="mardat01",
        weight="finalwgt",
        strata="sest",
        psu="secu_r",
    )


def surveys(folder: Path) -> Iterator[tuple[str, pd.DataFrame, Any, int]]:
    """Yield each survey's name, marital episodes, design and upper limit of age."""
    histories = {
        "Colombia 1976": (_colombia(folder), 50),
        "DHS model file": (ctglm.read_dhs(folder / "dhs_model" / "women_with_calendar.zip"), 50),
        "United States 2002": (_united_states(folder), 45),
    }
    for name, (survey, oldest) in histories.items():
        yield name, ctglm.lexis(survey, window=60, marital=True), survey.design, oldest
    intervals = pd.read_csv(folder / "sweden_intervals" / "intervals.csv")
    intervals["end"] = intervals["age"] + intervals["next.ivl"]
    spells = ctglm.split_spells(intervals, start="age", end="end", birth="event", woman="id")
    yield "Sweden, 19th century", spells, None, 50


def compared(episodes: pd.DataFrame, design: Any, ages: tuple[int, int]) -> pd.DataFrame:
    """Return each design's held-out likelihood, its m, and its TMFR less the direct one."""
    # The discrete standards begin at 20.
    standards = CONTINUOUS + YARDSTICKS if ages[0] < 20 else DISCRETE + CONTINUOUS + YARDSTICKS
    table = ctglm.compare_designs(
        "births ~ 1", episodes, standards=standards, methods=["poisson"], design=design, ages=ages
    ).table.set_index("standard")
    direct = float(ctglm.rates(episodes, design=design, ages=ages)["tfr"])
    return table[["heldout", "heldout_se", "m"]].assign(tmfr_less_direct=table["tmfr"] - direct)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", ctglm.DataWarning)
    tables = {
        (f"from {first}", name): compared(episodes, design, (first, oldest))
        for name, episodes, design, oldest in surveys(parser.parse_args().folder)
        for first in (20, 15)
    }
    print(pd.concat(tables).sort_index(level=0, sort_remaining=False).round(2).to_string())
