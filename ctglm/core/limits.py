"""The sizes beyond which input is refused at once. The manual's table of limits lists them all."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limit:
    """The most that there may be of something, and the manual's words for it."""

    most: int
    of: str

    def check(self, size: float, problem: str, remedy: str) -> None:
        """Refuse a larger size; ``{}`` in ``problem`` stands for it."""
        if size > self.most:
            stated = problem.replace("{}", f"{size:,.0f}", 1)
            raise ValueError(f"{stated}; the limit is {self.most:,}. {remedy}")


# Reading. Survey files grow 20 to 50 times, and one byte repeated about 1,000 times.
GROWTH = Limit(300, "times that an archive or workbook grows when unpacked, if it passes 50 MB")
NESTING = Limit(4, "archives inside one another")

# Building
PERIODS = Limit(1_200, "periods of `lexis`")
MONTHS = Limit(100_000, "months in all the windows together")
EPISODES = Limit(50_000_000, "pairs of a woman and a period")
BANDS = Limit(600, "bands of `since_birth`")
CHANGES = Limit(20_000_000, "dated changes times the women that each applies to")
SIMULATED = Limit(100_000_000, "people in simulated data")

# Any argument
VALUES = Limit(10_000, "values in a list of levels, ages or other settings")
GROUPS = Limit(1_000_000, "groups that the columns of `by` make together")
CHAPTER_LEVELS = Limit(1_000, "levels of a background variable in `chapter`")

# Fitting
PARAMETERS = Limit(2_000, "coefficients in a formula")
DESIGN_ENTRIES = Limit(250_000_000, "numbers in a formula's design: distinct rows times columns")
SEPARATE_FITS = Limit(50_000_000, "populations of `fit_each` times the square of its coefficients")
EFFECTS = Limit(2_000_000, "random effects in a formula")
EFFECTS_PER_ROW = Limit(12, "random effects in any one row")
CROSSED_EFFECTS = Limit(2_000, "random effects that cross the smallest groups")
CROSSINGS = Limit(10_000_000, "those crossed effects times the nested ones")

AREA_CELLS = Limit(30_000_000, "areas of `small_areas` times the square of the rates of each")
CENSUS_FITS = Limit(25_000_000, "people in a roster, for errors of fits to its own-children table")
RATE_FITS = Limit(20_000, "PSUs in a Dask roster, for errors of fits to its direct or Lexis table")
# Results
MARGINS = Limit(2_000, "values, or combinations of values, in `margins` or `family_size`")
MARGIN_ROWS = Limit(20_000_000, "those values times the covariate patterns that are averaged")
POINTS = Limit(10_000_000, "points of a schedule: patterns times ages")
RESAMPLES = Limit(100_000, "resamples of `bootstrap`")

# Writing. Excel's limits are its own, and the header takes one row.
EXCEL_ROWS = Limit(1_048_575, "rows of a table in Excel")
EXCEL_COLUMNS = Limit(16_384, "columns of a table in Excel")
EXCEL_CHARACTERS = Limit(32_767, "characters in a cell of Excel")
READABLE_CELLS = Limit(200_000, "numbers in a table for which Excel also gets a sheet for a reader")
WORD_CELLS = Limit(500_000, "cells of the tables in a Word file")
