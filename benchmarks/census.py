"""From a synthetic census in Parquet to provincial own-children rates, by pandas and Dask."""

import tempfile
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from measure import machine, measure

import ctglm

PART = 400_000
COLUMNS = ["province", "block", "household", "P301", "P304", "P306", "P308", "weight"]


def write(folder: Path, parts: int) -> None:
    """Write the census twice: by household, and with each household spread over all the files."""
    frames = []
    for i in range(parts):
        data = ctglm.datasets.simulate_census(PART, seed=i, provinces=34).data[COLUMNS]
        frames.append(
            data.assign(household=data["household"] + i * PART, block=data["block"] + i * PART)
        )
    whole = pd.concat(frames, ignore_index=True)
    for name, frame in (("sorted", whole), ("scattered", whole.sample(frac=1, random_state=0))):
        (folder / name).mkdir()
        for i, rows in enumerate(np.array_split(np.arange(len(frame)), parts)):
            frame.iloc[rows].to_parquet(folder / name / f"{i:03d}.parquet", index=False)


def rates(folder: Path, partitioned: bool, psu: str | None) -> Any:
    """Return each province's TFR."""
    frame = dd.read_parquet(folder) if partitioned else pd.read_parquet(folder)
    options = {"weight": "weight", "psu": psu, "keep": ["province"], "progress": False}
    roster = ctglm.Roster.from_long_form(frame, household="household", **options)
    life_table = ctglm.LifeTable.coale_demeny_west(70)
    return ctglm.own_children(roster, life_table, by="province")["tfr_pooled"].values


if __name__ == "__main__":
    print(machine())
    truth = ctglm.datasets.simulate_census(1000, provinces=34).truth["tfr"].values
    for parts in (4, 16, 40):
        with tempfile.TemporaryDirectory() as name:
            write(folder := Path(name), parts)
            jobs = [
                (order, dask, None) for dask in (False, True) for order in ("sorted", "scattered")
            ]
            jobs += [("sorted", dask, "block") for dask in (False, True)]
            runs = [measure(rates, folder / order, dask, psu) for order, dask, psu in jobs]
        error = runs[0].result.mean() / truth.mean() - 1
        print(f"{parts * PART:,} people; mean TFR is {error:+.2%} from the truth")
        for (order, dask, psu), run in zip(jobs, runs, strict=True):
            np.testing.assert_allclose(run.result, runs[0].result)
            label = f"{'Dask' if dask else 'pandas'}, {order}{', with errors' if psu else ''}"
            print(f"  {label:<28}{run.seconds:6.1f} s {run.peak:6.0f} MB in all", flush=True)
