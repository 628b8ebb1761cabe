"""Survey designs, and the one linearised variance that every model and rate uses."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ctglm.core.checks import Array, amounts, column, listing, refuse, warn
from ctglm.core.groups import distinct, members, totals


@dataclass(frozen=True)
class SurveyDesign:
    """The columns that say how a sample was drawn.

    Parameters
    ----------
    weight : str, optional
        Sampling weights, on any scale.
    strata : str, optional
        Strata. Without them the sample is one stratum.
    psu : str, optional
        Primary sampling units, numbered within strata or across them. Without them each
        woman is her own unit, or each row if there is no column ``woman``.

    Notes
    -----
    PSUs are taken as drawn with replacement, and a stratum with one PSU is centred on the grand
    mean. PSUs are counted in the whole sample. The design of a `BirthHistories` remembers that
    count. Any other takes it from the data it is given, so choose a domain with ``subset=`` or
    ``by=``, not by removing rows.
    """

    weight: str | None = None
    strata: str | None = None
    psu: str | None = None
    _sizes: dict[Any, int] | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("weight", "strata", "psu"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be the name of a column.")


@dataclass(frozen=True)
class Sample:
    """A design applied to the rows of a frame."""

    weight: Array
    psu: Array  # of each row
    stratum: Array  # of each PSU that has rows
    sizes: Array  # PSUs in each stratum of the whole sample
    strata: pd.Index

    @classmethod
    def clustered(cls, groups: Any) -> "Sample":
        """Return an unweighted sample of clusters in one stratum."""
        psu, example = distinct([groups], len(groups))
        n = len(example)
        return cls(np.ones(len(psu)), psu, np.zeros(n, dtype=int), np.array([n]), pd.Index([0]))

    @property
    def df(self) -> int:
        """PSUs minus strata."""
        return int(self.sizes.sum() - len(self.sizes))

    def take(self, rows: Any) -> "Sample":
        """Return a domain, whose PSUs are still counted in the whole sample."""
        return replace(self, weight=self.weight[rows], psu=self.psu[rows])

    def covariance(self, psu_totals: Array, psus: Any = slice(None)) -> Array:
        """Return the covariance of a sum, from its totals in the PSUs ``psus`` (zero elsewhere)."""
        stratum, n = self.stratum[psus], self.sizes
        centre = totals(stratum, psu_totals, len(n)) / n[:, None]
        centre[n == 1] = psu_totals.sum(axis=0) / n.sum()
        factor = n / np.maximum(n - 1, 1)
        spread = psu_totals - centre[stratum]
        empty = n - np.bincount(stratum, minlength=len(n))
        return (spread.T * factor[stratum]) @ spread + (centre.T * (factor * empty)) @ centre

    def resample(self, rng: np.random.Generator) -> Array:
        """Return Rao and Wu's bootstrap factor for each row's weight."""
        factor = np.ones(len(self.stratum))
        for n, psus in zip(self.sizes, members(self.stratum, len(self.sizes)), strict=True):
            if n > 1:
                factor[psus] = rng.multinomial(n - 1, np.full(n, 1 / n))[: len(psus)] * n / (n - 1)
        return factor[self.psu]

    def describe(self) -> str:
        """Say what the standard errors rest on."""
        text = (
            f"Taylor linearisation over {self.sizes.sum():,} PSUs in {len(self.sizes):,} "
            f"strata, {self.df:,} degrees of freedom"
        )
        if lonely := int((self.sizes == 1).sum()):
            text += f"; strata with one PSU ({lonely}) are centred on the grand mean"
        return text


def remember_sample(design: SurveyDesign, frame: pd.DataFrame) -> SurveyDesign:
    """Return a design that knows how many PSUs each stratum of ``frame`` has."""
    sample, design = draw(design, frame, check=False), replace(design)
    sizes = dict(zip(sample.strata.tolist(), sample.sizes.tolist(), strict=True))
    object.__setattr__(design, "_sizes", sizes)
    return design


def _complete(frame: pd.DataFrame, name: str) -> pd.Series:
    values = column(frame, name)
    remedy = "Every row needs its weight, stratum and PSU: fill them in or remove the rows."
    refuse(pd.isna(values.values), f"Design column {name!r} is missing", remedy)
    return values


def _levels(values: Any) -> tuple[Array, pd.Index]:
    codes, example = distinct([values], len(values))
    return codes, pd.Index(np.asarray(values[example]))


def draw(design: SurveyDesign, frame: pd.DataFrame, check: bool = True) -> Sample:
    """Read a design's columns from a frame."""
    if not isinstance(design, SurveyDesign):
        raise TypeError("design must be a SurveyDesign, such as histories.design.")
    n = len(frame)
    weight = amounts(_complete(frame, design.weight)) if design.weight else np.ones(n)
    stratum, strata = np.zeros(n, dtype=int), pd.Index([0])
    if design.strata:
        stratum, strata = _levels(_complete(frame, design.strata).values)
    unit = design.psu or ("woman" if "woman" in frame else None)
    units = _complete(frame, unit).values if unit else np.arange(n)
    psu, example = distinct([stratum, units], n)
    stratum = stratum[example]
    sizes = np.bincount(stratum, minlength=len(strata))
    if design._sizes is not None:
        whole = pd.Series(design._sizes)
        strange = strata[sizes > whole.reindex(strata, fill_value=0).to_numpy()]
        if len(strange):
            raise ValueError(
                f"The data have PSUs that this design's survey lacks, in strata {listing(strange)}."
                " For pooled or recoded data, make a SurveyDesign from the column names."
            )
        stratum, sizes = whole.index.get_indexer(strata)[stratum], whole.to_numpy()
        strata = whole.index
    sample = Sample(weight, psu, stratum, sizes, strata)
    if check and sample.df < 1:
        raise ValueError(
            f"Each of the {len(sizes):,} strata has a single PSU, which leaves no degrees of "
            "freedom. Check that strata and psu name the right columns."
        )
    return sample


def warn_if_design_ignored(frame: pd.DataFrame) -> list[str]:
    """Warn when data that carry a design are used without one, and return the words as a note."""
    carried = [name for name in ("weight", "stratum", "psu") if name in frame]
    if frame.attrs.get("weighted"):
        message = (
            "This table holds weighted totals, but standard errors here treat them as counted "
            "births. Publish the estimates without them, or use the microdata and its design."
        )
    elif carried:
        message = (
            f"The data carry a survey design ({listing(carried)}) that was not used: estimates "
            "are unweighted and standard errors ignore clustering. Pass design=histories.design,"
            " or a SurveyDesign."
        )
    else:
        return []
    warn(message)
    return [message]


def critical_value(alpha: float, df: float | None) -> float:
    """Return the two-sided t quantile, or the normal one where ``df`` is None."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {alpha!r}.")
    return float(stats.norm.isf(alpha / 2) if df is None else stats.t.isf(alpha / 2, df))
