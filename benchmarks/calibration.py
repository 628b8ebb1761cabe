"""How often every interval covers the truth, and every 5% test rejects a true model.

Each seeded, synthetic survey is a nation of 544 PSUs, 34 provinces of 16 and 136 districts of 4,
with 25 women to a PSU. Usage: calibration.py [--surveys 1000] [--only GROUP ...] [--out FILE]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import calibration_cases
import numpy as np
import pandas as pd
from calibration_cases import SIZES
from calibration_chapter import chapter
from calibration_findings import findings, multilevel
from calibration_intervals import interval_levels, intervals, lives, union_age

OTHERS = findings, multilevel, intervals, interval_levels, lives, union_age, chapter
GROUPS = calibration_cases.GROUPS | {case.__name__: case for case in OTHERS}
# Each kind of check's heading, and the percentages that are on target.
KINDS = {
    "interval": ("95% intervals cover", 92, 97),
    "test": ("5% tests reject", 2, 9),
    "warning": ("false warnings", 0, 5),
}


def one_survey(seed: int, groups: list[str]) -> pd.DataFrame:
    """Return, for each check and size, the successes, the answers given and those asked for."""
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for group in groups:
            for kind, check, size, outcomes in GROUPS[group](seed):
                outcomes = np.ravel(outcomes).astype(float)
                given = np.isfinite(outcomes)
                rows.append((kind, check, size, outcomes[given].sum(), given.sum(), len(outcomes)))
    return pd.DataFrame(rows, columns=["kind", "check", "size", "yes", "given", "asked"])


def cell(row: pd.Series) -> str:
    """Write a percentage, with how often the package withheld its answer, and a * if off target."""
    if not row["asked"]:
        return ""
    withheld = 100 - 100 * row["given"] / row["asked"]
    if withheld > 95:
        return "withheld"
    share = 100 * row["yes"] / row["given"]
    _, low, high = KINDS[row.name[0]]
    text = f"{share:.1f}" + "*" * (not low <= round(share, 1) <= high)
    return text + f" ({withheld:.0f}%)" * int(withheld >= 0.5)


def markdown(table: pd.DataFrame) -> str:
    """Return the table as the docs show it."""
    lines = [f"| | {' | '.join(table.columns)} |", "|---" * (1 + table.shape[1]) + "|"]
    for kind, (title, _, _) in KINDS.items():
        if kind in table.index:
            lines.append(f"| **{title}** |" + " |" * table.shape[1])
            lines += [f"| {k} | {' | '.join(row)} |" for k, row in table.loc[kind].iterrows()]
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--out", type=Path, help="also write the table to this file")
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        parts = pool.map(partial(one_survey, groups=args.only), range(args.surveys), chunksize=5)
        sums = pd.concat(parts).groupby(["kind", "check", "size"], sort=False).sum()
    cells = sums.apply(cell, axis=1)
    order = cells.index.droplevel("size").unique()
    text = markdown(cells.unstack().reindex(index=order, columns=SIZES).astype(object).fillna(""))
    print(text)
    if args.out:
        args.out.write_text(text + "\n", encoding="utf-8")
