"""Urban and rural women, whose mix in an area's sample need not be that of the area.

If urban women's log rates are higher by b(a), an area with the urban share p has the rates of its
rural women times 1 - p + p exp(b). Each row's exposure is multiplied by its own stratum's rate over
that mean. The area's births over this exposure then estimate its rate at the true mix, whatever the
mix of the sample. b is estimated within areas, by the conditional likelihood of the urban births.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ctglm.core.checks import listing, match_column, numbers, refuse
from ctglm.core.groups import encode, ratio
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.measures.tabulation import Tabulation, split_totals
from ctglm.models.engine.newton import maximise
from ctglm.studies.small_areas import own_errors
from ctglm.studies.small_areas.cells import AreaCells
from ctglm.studies.small_areas.sampling import AreaSamples

_NAMES = re.compile(
    r"residence|urban|rural|urban_?rural|h?v025|v102|[rb]105|klas(ifikasi)?|tipe_?daerah"
)
_URBAN = ("1", "true", "urban", "kota", "perkotaan")
_PRIOR_SD = 0.5
# Up to this share of rows may have a wrong code, which must not bring in a covariate unasked.
_STRAYS = 0.01


def _minority(frame: pd.DataFrame, name: str, used: Array, area: Array) -> float:
    """Return the share of rows that have their area's rarer value, if a column has two values."""
    if (match := match_column(frame.columns, name)) is None:
        return 0
    codes = encode(frame[match].values[used], sort=False)[0]
    if codes.min() < 0 or len(present := np.flatnonzero(np.bincount(codes))) != 2:
        return 0
    second = np.bincount(area, codes == present[1])
    return float(np.minimum(second, np.bincount(area) - second).sum() / len(area))


def residence_column(
    frame: pd.DataFrame, covariates: list[str], used: Array, area: Array
) -> str | None:
    """Return the covariate that divides areas in two, or else a column named as residence is."""
    usual = [(str(name), _STRAYS) for name in frame if _NAMES.fullmatch(str(name).lower())]
    candidates = [(name, 0.0) for name in covariates] + usual
    return next((k for k, least in candidates if _minority(frame, k, used, area) > least), None)


@dataclass(frozen=True)
class Residence:
    """The two strata: each area's share in the one that is ``marked``, and the doubt about that."""

    marked: Array  # of each row
    share: Array
    variance: Array
    listed_as: str | None  # the column of the list of areas that gave the shares
    note: Message

    @classmethod
    def of(cls, values: pd.Series, table: Tabulation, listed: pd.DataFrame | None) -> "Residence":
        """Take the shares from the list of areas, or else from the weights."""
        name, levels = str(values.name), pd.unique(np.asarray(values))
        words = {listing([level]).lower(): level for level in sorted(levels, key=str)}
        urban = next((word for word in words if word in _URBAN), None)
        # What each column of the list would be the share of.
        names = {
            key: word
            for word in words
            for key in (f"{name}_{word}", word, f"{word}_share", f"share_{word}")
        }
        if urban is not None:
            names |= {name: urban} if set(words) in ({"0", "1"}, {"false", "true"}) else {}
            aliases = ("urban", "urban_share", "share_urban") if name.lower() != "rural" else ()
            names = dict.fromkeys(aliases, urban) | names
        for key, word in names.items() if listed is not None else ():
            if listed is not None and (match := match_column(listed.columns, key)) is not None:
                share = numbers(listed[match])
                remedy = "Give every area's share of women, and divide percentages by 100."
                refuse(
                    ~((share >= 0) & (share <= 1)),
                    f"In areas, {match} is not from 0 to 1",
                    remedy,
                    share,
                    "area",
                )
                note = Message("small_areas.listed_mix", name=name, column=match)
                return cls(np.asarray(values == words[word]), share, 0 * share, str(match), note)
        marked = np.asarray(values == words[urban or next(iter(words))])
        return cls(
            marked,
            *_sample_shares(table, marked),
            None,
            Message("small_areas.sample_mix", name=name),
        )

    def standardised(
        self, table: Tabulation, samples: AreaSamples, cells: AreaCells
    ) -> tuple[Tabulation, Array]:
        """Return the rows with their new exposure, and the covariance due to the shares."""
        part = replace(
            table, births=table.births * self.marked, exposure=table.exposure * self.marked
        )
        births, exposure, _ = split_totals(part.totals)
        shapes, seen = (
            np.tile(cells.age_shapes, (cells.shape[0], 1)),
            ratio(exposure, samples.exposure, 0),
        )
        gap = shapes @ _within_areas(
            births * samples.weight, samples.births * samples.weight, seen, shapes
        )
        # Towns have more than their share of young women.
        overall = ratio(exposure.sum(axis=1), samples.exposure.sum(axis=1), 0)
        sides = [
            (x.sum(axis=0), p @ samples.exposure)
            for x, p in ((exposure, overall), (samples.exposure - exposure, 1 - overall))
        ]
        marked, other = (
            p[:, None] * ratio(*side, 1)
            for p, side in zip((self.share, 1 - self.share), sides, strict=True)
        )
        share = ratio(marked, marked + other, 0)
        mean = 1 + share * np.expm1(gap)
        factor = np.exp(gap[table.band] * self.marked) / mean[table.grouping.codes, table.band]
        slope = np.expm1(gap) / mean
        covariance = self.variance[:, None, None] * slope[:, :, None] * slope[:, None, :]
        return replace(table, exposure=table.exposure * factor), covariance


def _sample_shares(table: Tabulation, marked: Array) -> tuple[Array, Array]:
    """Return each area's share, moved towards the mean as far as its design leaves it to chance."""
    shares = Tabulation(
        table.grouping, 0 * table.band, 1, table.exposure * marked, table.exposure, table.sample
    )
    direct = own_errors.cell_rates(shares.totals)[:, 0]
    seen, noise = ~np.isnan(direct), np.zeros(len(direct))
    if table.sample is not None:
        errors, concentration = (
            own_errors.of_survey(shares),
            AreaSamples.of_survey(shares).clustering[:, 0, 0],
        )
        if (known := errors.df > 0).any():
            noise = (
                concentration
                * errors.covariance[known].sum()
                / errors.samples.clustering[known].sum()
            )
    mean, spread = direct[seen].mean(), direct[seen].var()
    between = max(spread - noise[seen].mean(), spread / 10)
    trust = np.where(seen, ratio(between, between + noise, 1), 0)
    return mean + trust * np.nan_to_num(direct - mean), (1 - trust) * between


def _within_areas(marked: Array, births: Array, share: Array, shapes: Array) -> Array:
    """Return the coefficients of b. Given a cell's births, the marked ones are binomial."""
    mixed = (share > 0) & (share < 1)
    x, offset = shapes[np.nonzero(mixed)[1]], special.logit(share[mixed])
    y, n, prior = marked[mixed], births[mixed], np.eye(shapes.shape[1]) / _PRIOR_SD**2

    def posterior(params: Array) -> tuple[Array, Array, Array]:
        b, eta = params[0], offset + x @ params[0]
        p, value = special.expit(eta), y @ eta - n @ np.logaddexp(0, eta) - b @ prior @ b / 2
        return (
            value[None],
            (x.T @ (y - n * p) - prior @ b)[None],
            (-(x.T * n * p * (1 - p)) @ x - prior)[None],
        )

    return np.asarray(maximise(posterior, np.zeros((1, shapes.shape[1]))).params[0])
