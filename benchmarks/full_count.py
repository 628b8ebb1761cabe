"""A synthetic full count, from Parquet to own-children rates with errors for 514 districts.

Usage: full_count.py FOLDER [--millions 27 270]. Files already in the folder are used again.
Memory is the peak of the sum over this process and its local cluster's two workers.
"""

import argparse
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client
from measure import machine

import ctglm

PART, DISTRICTS, SCATTERED_OVER = 1_000_000, 514, 9
COLUMNS = ["province", "block", "household", "P301", "P304", "P306", "P308", "weight"]


def part(i: int, parts: int) -> pd.DataFrame:
    """Return a million people, with households and blocks of their own."""
    data = ctglm.datasets.simulate_census(PART, seed=i, provinces=1).data[COLUMNS]
    share = (data["block"] - 1) / data["block"].max()
    district = ((i + share) * DISTRICTS / parts).astype(np.int16)
    numbers = {name: data[name] + i * PART for name in ("household", "block")}
    return data.drop(columns="province").assign(district=district, **numbers)


def write(folder: Path, parts: int, first: int) -> None:
    """Write some parts in order, and again with their households spread over as many files."""
    numbers = range(first, min(first + SCATTERED_OVER, parts))
    frames = [part(i, parts) for i in numbers]
    mixed = pd.concat(frames, ignore_index=True).sample(frac=1, random_state=first)
    for k, i in enumerate(numbers):
        frames[k].to_parquet(folder / "sorted" / f"{i:03d}.parquet", index=False)
        mixed.iloc[k :: len(numbers)].to_parquet(
            folder / "scattered" / f"{i:03d}.parquet", index=False
        )


def run(folder: Path) -> str:
    """Return the time, the memory and the accuracy of one run."""
    me, sizes, done = psutil.Process(), [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            sizes.append(sum(p.memory_info().rss for p in [me, *me.children(recursive=True)]))

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        (watcher := threading.Thread(target=watch)).start()
        start, frame = time.perf_counter(), dd.read_parquet(folder)
        options = {"weight": "weight", "strata": "district", "psu": "block", "keep": "district"}
        roster = ctglm.Roster.from_long_form(
            frame, household="household", progress=False, **options
        )
        linked, known = time.perf_counter(), ctglm.datasets.simulate_census(1000, provinces=1)
        table = ctglm.own_children(roster, known.life_table, by="district", step=5)
        end = time.perf_counter()
        done.set()
        watcher.join()
    true = known.truth["tfr"].item()
    covered = (
        ((table["tfr_pooled_lower"] < true) & (true < table["tfr_pooled_upper"])).mean().item()
    )
    return (
        f"{linked - start:.0f} s for the roster and {end - linked:.0f} s for the rates, "
        f"{max(sizes) / 1e9:.2f} GB; {table['design_df'].sum().item():,} degrees of freedom, mean "
        f"TFR {table['tfr_pooled'].mean().item() / true - 1:+.2%} from the truth, {covered:.1%} "
        "covered"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--millions", type=int, nargs="+", default=[27, 270])
    args = parser.parse_args()
    print(machine())
    for millions in args.millions:
        if not (folder := args.folder / str(millions)).exists():
            for order in ("sorted", "scattered"):
                (folder / order).mkdir(parents=True)
            with ProcessPoolExecutor() as pool:
                list(pool.map(partial(write, folder, millions), range(0, millions, SCATTERED_OVER)))
        for order in ("sorted", "scattered"):
            print(f"{millions} million, {order}: {run(folder / order)}", flush=True)
