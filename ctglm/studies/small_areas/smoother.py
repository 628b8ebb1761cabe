"""The model of a study's areas, with the precision of their samples: all that gives the rates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.checks import column, listing
from ctglm.core.groups import ratio
from ctglm.core.messages import Message, numeric, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.types import Array, Numbers
from ctglm.estimates.variance import Linearisation, VarianceSource, Withheld
from ctglm.measures.tabulation import Tabulation, split_totals
from ctglm.studies.small_areas import own_errors
from ctglm.studies.small_areas.areas import covariate_of, standardised
from ctglm.studies.small_areas.data import AreaData
from ctglm.studies.small_areas.model import MOST_ITERATIONS, AreaModel, AreaPosterior
from ctglm.studies.small_areas.residence import Residence, residence_column
from ctglm.studies.small_areas.sampling import AreaSamples, OwnErrors, VarianceFunction
from ctglm.studies.small_areas.validation import Validation, without_areas, without_psus


@dataclass(frozen=True)
class Smoother:
    """The model, the rows and their samples; ``mix`` is the covariance that urban shares add."""

    data: AreaData
    model: AreaModel
    table: Tabulation
    variance: VarianceFunction
    samples: AreaSamples
    direct: VarianceSource
    mix: Numbers = 0.0

    @classmethod
    def of(cls, data: AreaData, names: list[str]) -> "Smoother":
        """Read the covariates, and work out how precise each area's sample is."""
        table, cells, area, mix = data.table, data.cells, data.table.grouping.codes, np.zeros(1)
        samples, direct, errors = _precision(data)
        divided = residence_column(data.frame, names, data.used, area)
        covariates = {
            name: covariate_of(data.frame, name, data.used, area, data.areas)
            for name in names
            if name != divided
        }
        if divided is not None:
            strata = Residence.of(
                column(data.frame, divided).iloc[data.used], table, data.areas.listed
            )
            table, mix = strata.standardised(table, samples, cells)
            data.notes.append(strata.note)
            if np.ptp(strata.share) and not _explained(strata.share, covariates):
                covariates[divided] = pd.Series(strata.share)
            if table.sample is None:
                exposure = split_totals(table.totals)[1]
                scale = ratio(exposure, samples.exposure, 0)
                samples = replace(samples, exposure=exposure, poisson=samples.poisson * scale)
            else:
                samples = AreaSamples.of_survey(table)
        errors = errors if table.sample is None else own_errors.of_survey(table)
        variance = VarianceFunction.poisson(*samples.births.shape)
        if errors is not None:
            variance = VarianceFunction.fitted(errors, cells)
        sampled = samples.exposure.sum(axis=1) > 0
        model = AreaModel(cells, data.areas.region, standardised(covariates, sampled))
        return cls(data, model, table, variance, variance.applied(samples), direct, mix)

    @cached_property
    def posterior(self) -> AreaPosterior:
        """That of the whole sample."""
        return self.model.fit(self._with_births(self.samples))

    @cached_property
    def _has_births(self) -> Array:
        """Whether anyone gave birth at each cell's age, or else nobody was seen at that age."""
        periods, bands = self.model.cells.shape
        births, exposure = (
            x.reshape(-1, bands).any(axis=0) for x in (self.samples.births, self.samples.exposure)
        )
        return np.tile(np.where(exposure, births, np.nan), periods)

    def _with_births(self, samples: AreaSamples) -> AreaSamples:
        return replace(samples, exposure=samples.exposure * (self._has_births == 1))

    def _rates(
        self, posterior: AreaPosterior, samples: AreaSamples, calibrated: bool
    ) -> tuple[Array, Array, Array]:
        """Return the rates, their covariance, and the factor that they have had in each period."""
        has = self._has_births
        seen = np.nan_to_num(has)
        rates, covariance = replace(
            posterior, covariance=(posterior.covariance + self.mix) * np.outer(seen, seen)
        ).rates()
        rates, (periods, bands) = rates * has, self.model.cells.shape
        level = np.ones(periods)
        if calibrated and self.table.sample is not None:
            # Weighting a few PSUs leaves a ratio's bias in each area, but not in the whole sample.
            births, expected = (
                np.nansum(x.reshape(-1, periods, bands), axis=(0, 2))
                for x in (samples.births, rates * samples.exposure)
            )
            level = ratio(births, expected, 1)
        factor = level.repeat(bands)
        return rates * factor, np.nan_to_num(covariance) * np.outer(factor, factor), level

    def rates(self, notes: list[str], calibrated: bool) -> tuple[Array, Array]:
        """Return every area's rates and their covariance, and say what they rest on."""
        posterior, cells = self.posterior, self.model.cells
        rates, covariance, level = self._rates(posterior, self.samples, calibrated)
        if not posterior.converged:
            warn_and_note(notes, Message("convergence.small_areas", n=MOST_ITERATIONS))
        if calibrated and self.table.sample is not None:
            notes.append(
                Message("small_areas.calibrated", factors=[numeric(f"{x:.4f}") for x in level])
            )
        sigma, share = (
            self.model.covariances.by_age(posterior.variances.params)[0],
            np.nan_to_num(rates).sum(axis=0),
        )
        share = share.reshape(cells.shape).sum(axis=0) * np.diff(cells.edges)
        notes.append(Message("small_areas.spread", sd=np.sqrt(share @ sigma @ share) / share.sum()))
        if (self._has_births == 0).any():
            notes.append(Message("small_areas.no_births"))
        unseen = (~self.samples.exposure.any(axis=0)).reshape(cells.shape)
        if unseen.any():
            ages = listing(
                age_label(*cells.edges[i : i + 2]) for i in np.flatnonzero(unseen.any(axis=0))
            )
            code = (
                "small_areas.no_exposure"
                if np.isnan(self._has_births).any()
                else "small_areas.borrowed_ages"
            )
            warn_and_note(notes, Message(code, ages=ages, option=option("ages")))
        return rates, covariance * (np.nan if isinstance(self.direct, Withheld) else 1)

    def validation(self, units: str, alpha: float, notes: list[str]) -> Validation:
        """Leave out "areas" or "psus", and say how well they were predicted."""

        def predict(samples: AreaSamples) -> tuple[Array, Array]:
            posterior = self.model.fit(self._with_births(samples), self.posterior.variances)
            # The rows are compared at the mix that they were standardised to, so its doubt is no
            # part.
            rates, covariance, _ = replace(self, mix=0.0)._rates(posterior, samples, True)
            return np.nan_to_num(rates), covariance

        def samples_of(table: Tabulation) -> AreaSamples:
            return self.variance.applied(AreaSamples.of_survey(table))

        if isinstance(self.direct, Withheld):
            raise ValueError(
                "The table gives no sample sizes, so its estimates cannot be validated. Leave out "
                f"{option('validate')}."
            )
        if units == "areas":
            result = without_areas(self.samples, predict, self.model.region, self.model.cells)
        elif self.table.sample is None:
            raise ValueError(
                "Leaving out PSUs needs a survey's rows and its design. Use "
                f"{option('validate', 'areas')}."
            )
        else:
            result = without_psus(self.table, samples_of, predict, self.model.cells)
        note, failures = result.verdict(units, alpha)
        notes += [] if failures else [note]
        warn_and_note(notes, *failures)
        return result


def _explained(share: Array, covariates: dict[str, pd.Series]) -> bool:
    """Tell whether the urban share is among the covariates already, under another name."""
    numeric = (x for x in covariates.values() if x.dtype.kind in "biuf")
    return any(abs(np.corrcoef(share, x.to_numpy(dtype=float))[0, 1]) > 0.999 for x in numeric)


def _precision(data: AreaData) -> tuple[AreaSamples, VarianceSource, OwnErrors | None]:
    """Return the areas' samples, the variance of their direct rates, and a table's own errors."""
    table = data.table
    if table.sample is not None:
        return AreaSamples.of_survey(table), table.variance(), None
    columns = own_errors.TableColumns(data.frame, data.used, table, data.cells)
    weight, source = columns.mean_weight(), columns.source()
    # Weighted totals may be whole numbers too, but they are not the woman-years that were lived.
    if data.counted and weight is not None and np.allclose(weight, 1):
        weight = None
    samples = AreaSamples.of_table(table, np.ones(len(table.band)) if weight is None else weight)
    if source is not None:
        data.notes.append(Message("small_areas.table_errors"))
        return samples, source, columns.own_errors(source, samples)
    if weight is None and not data.counted:
        warn_and_note(data.notes, Message("small_areas.no_sample_sizes"))
        return samples, Withheld(table.totals, None), None
    if weight is not None:
        data.notes.append(Message("small_areas.table_sizes"))
    scale = np.pad(ratio(samples.poisson, samples.exposure, 0), ((0, 0), (0, table.bands + 1)))
    return samples, Linearisation.of_counts(table.totals, scale), None
