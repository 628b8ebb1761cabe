"""From a synthetic census in Parquet to district own-children rates, all in memory."""

import tempfile
from pathlib import Path

import pandas as pd
from full_count import part
from measure import machine, measure

import ctglm


def rates(path: Path) -> float:
    """Return the mean of the districts' TFRs."""
    options = {"weight": "weight", "psu": "block", "keep": "district"}
    roster = ctglm.Roster.from_long_form(pd.read_parquet(path), household="household", **options)
    life_table = ctglm.LifeTable.coale_demeny_west(70)
    return ctglm.own_children(roster, life_table, by="district", step=5)["tfr_pooled"].mean().item()


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "people.parquet"
        pd.concat([part(i, 16) for i in range(16)], ignore_index=True).to_parquet(path)
        run = measure(rates, path)
    print(f"16 million people: {run.seconds:.1f} s, {run.peak:.0f} MB in all; TFR {run.result:.3f}")
