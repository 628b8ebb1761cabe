"""From the areas' posterior to the estimates that are published."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ctglm.core.groups import ratio
from ctglm.core.types import Array, Numbers
from ctglm.estimates.estimate import Estimate, Variables
from ctglm.estimates.variance import Linearisation, Statistic
from ctglm.studies.small_areas.cells import AreaCells

# Statistics Indonesia (BPS) marks an estimate beyond the first, and does not publish one beyond the
# second.
RSE_LIMITS = (0.25, 0.5)
FLAGS = ("rse>25%", "rse>50%")


@dataclass(frozen=True)
class ModelEstimate(Estimate):
    """Posterior means, whose intervals are those of a gamma distribution if they are ``positive``.

    That is the posterior of a Poisson rate, and leaves more room below than a log-normal one would.

    Benchmarking has moved the values by ``shift``. The variance includes its square, and the
    interval holds both the model's own and the same after that move (Datta and others 2011).
    """

    positive: bool = True
    shift: Numbers = 0.0

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper ends of the intervals."""
        mean, variance = self.value - self.shift, np.maximum(self.variance - self.shift**2, 0)
        lower, upper = Estimate(mean, variance, self.distribution, self.alpha).bounds()
        if self.positive:
            shape, tails = ratio(mean**2, variance), (self.alpha / 2, 1 - self.alpha / 2)
            lower, upper = (special.gammaincinv(shape, p) * mean / shape for p in tails)
        floor = 0 if self.positive else -np.inf
        return np.minimum(lower, lower + self.shift).clip(floor), np.maximum(
            upper, upper + self.shift
        )


def summaries(
    rates: Array,
    covariance: Array,
    factor: Array,
    exposure: Array,
    cells: AreaCells,
    previous: Array,
    alpha: float,
) -> dict[str, ModelEstimate]:
    """Return the rates and their summaries by area and period, after a benchmark's ``factor``."""
    (periods, bands), widths = cells.shape, np.diff(cells.edges)
    in_tfr, in_moment = (
        np.kron(np.eye(periods), x[:, None]) for x in (widths, widths * cells.middles)
    )
    in_change = np.where(previous < 0, np.nan, in_tfr - in_tfr[:, previous])
    source = Linearisation(rates, None, covariance)
    statistics: dict[str, Statistic] = {
        "asfr": lambda x: x,
        "tfr": lambda x: x @ in_tfr,
        "mean_age": lambda x: ratio(x @ in_moment, x @ in_tfr),
        "tfr_change": lambda x: x @ in_change,
    }
    pairs = {name: (source.estimate(f), f(rates * factor)) for name, f in statistics.items()}
    # The general fertility rate is the sum of the rates, each times its share of the exposure.
    shares = exposure.reshape(-1, bands)
    shares = ratio(shares, shares.sum(axis=1, keepdims=True)).reshape(exposure.shape)
    known = np.nan_to_num(shares)
    gfr = Linearisation(rates * known, None, covariance * known[:, :, None] * known[:, None, :])
    moved = (rates * factor * shares).reshape(len(rates), periods, bands).sum(axis=2)
    pairs["gfr"] = gfr.estimate(lambda x: x.reshape(len(x), periods, bands).sum(axis=2)), moved
    estimates = {}
    for name, (model, value) in pairs.items():
        shape = (-1, bands) if name == "asfr" else (-1,)
        # An age at which nobody gave birth has the rate 0, and no error.
        variance = np.where(model.variance > 0, model.variance, np.nan) + (value - model.value) ** 2
        value, variance, shift = (x.reshape(shape) for x in (value, variance, value - model.value))
        positive = name not in ("mean_age", "tfr_change")
        estimates[name] = ModelEstimate(
            value, variance, alpha=alpha, positive=positive, shift=shift
        )
    return estimates


def precision(estimates: dict[str, ModelEstimate]) -> Variables:
    """Return the relative standard error of each rate and TFR, and its flag."""
    variables: Variables = {}
    for name, dims in (("tfr", ()), ("asfr", ("age",))):
        rse = ratio(estimates[name].se, estimates[name].value)
        # No error at all is no better than a large one.
        flag = np.select([~(rse <= RSE_LIMITS[1]), rse > RSE_LIMITS[0]], FLAGS[::-1], "")
        variables |= {f"{name}_rse": (dims, rse), f"{name}_flag": (dims, flag)}
    return variables
