"""Reading a synthetic women's file of SDKI's size: 50,000 rows and 5,000 columns."""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from measure import machine, measure

import ctglm


def write(folder: Path) -> None:
    """Write the file for Stata and SPSS, as a zip, and as CSV."""
    ctglm.datasets.simulate_survey(50_000).write(folder / "narrow.dta")
    women = ctglm.read_table(folder / "narrow.dta", labels=False)
    (folder / "narrow.dta").unlink()
    filler = np.random.default_rng(0).integers(
        0, 9, (len(women), 5000 - women.shape[1]), dtype=np.int8
    )
    wide = women.join(pd.DataFrame(filler).add_prefix("s"))
    wide.to_stata(folder / "women.dta", write_index=False)
    wide.to_csv(folder / "women.csv", index=False)
    pyreadstat.write_sav(wide, str(folder / "women.sav"), row_compress=True)
    with zipfile.ZipFile(
        folder / "women.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.write(folder / "women.dta", "women.dta")


def read(path: Path) -> int:
    """Return the number of births in the file."""
    return len(ctglm.read_dhs(path, keep=["v025", "v106"]).births)


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        write(Path(name))
        for path in sorted(Path(name).iterdir()):
            run = measure(read, path)
            size = f"{path.name} ({path.stat().st_size / 1e6:.0f} MB)"
            print(
                f"{size:<22}{run.seconds:6.1f} s {run.peak:6.0f} MB in all, {run.result:,} births"
            )
