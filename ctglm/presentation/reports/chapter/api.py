"""`ctglm.chapter`, and the object that it returns."""

from os import PathLike
from pathlib import Path

import pandas as pd

from ctglm.builders.histories import BirthHistories
from ctglm.core.types import Names, Subset
from ctglm.measures.chapter.results import ChapterEstimates
from ctglm.presentation.documents.web import as_html
from ctglm.presentation.reports.chapter.document import ChapterDocument, estimates_of
from ctglm.presentation.reports.chapter.tables import ChapterTables
from ctglm.presentation.style import POINT, Labels, Style


class Chapter:
    """The tables of a fertility chapter, as `chapter` returns them. Print it to read them.

    Attributes
    ----------
    estimates : DataFrame
        One row for each figure: ``indicator``, ``variable``, ``level``, ``estimate``, ``se``,
        ``lower``, ``upper`` and ``n``. The whole sample has "all" as its variable and its level.
        Shares lie between 0 and 1, and rates are per woman-year. ``n`` is the unweighted number
        of women, births or woman-years. A figure that the tables withhold is NaN.
    notes : list of str
        What was left out or assumed, and any warnings.

    Examples
    --------
    >>> import ctglm
    >>> tables = ctglm.chapter(ctglm.read_dhs(ctglm.datasets.simulate_lives(2000).data))
    >>> list(tables.estimates)
    ['indicator', 'variable', 'level', 'estimate', 'se', 'lower', 'upper', 'n']
    """

    def __init__(self, results: ChapterEstimates) -> None:
        self._results = results
        self.estimates: pd.DataFrame = estimates_of(results)
        self.notes: list[str] = list(results.notes)

    def _document(self, style: Style) -> ChapterDocument:
        return ChapterDocument(ChapterTables(self._results, style))

    def write(
        self,
        path: str | PathLike[str],
        language: str | None = None,
        *,
        labels: Labels | None = None,
        decimal: str = POINT,
    ) -> None:
        """Write the chapter to one file.

        Parameters
        ----------
        path : str or path
            A name ending in ``.docx`` or ``.html`` gives the tables and the figures. ``.tex`` and
            ``.md`` give the tables. ``.xlsx`` has the estimates on its first sheet, and then a
            sheet for each table. ``.csv`` has only the estimates.
        language : {"en", "id"}, optional
            English, which is the default, or Indonesian.
        labels : dict, optional
            Your own words for variables and their levels, as in
            ``{"island": {"island": "Island group", 1: "Java"}}``.
        decimal : {".", ","}
            The decimal mark. If it is left out, it is that of the language.

        Examples
        --------
        >>> import ctglm, pathlib, tempfile
        >>> tables = ctglm.chapter(ctglm.read_dhs(ctglm.datasets.simulate_lives(2000).data))
        >>> tables.write(path := pathlib.Path(tempfile.mkdtemp()) / "bab.md", language="id")
        >>> path.read_text("utf-8").splitlines()[0]
        '# Fertilitas'
        """
        self._document(Style.of(language, labels, decimal=decimal)).write(Path(path))

    def __repr__(self) -> str:
        return self._document(Style()).text()

    def _repr_html_(self) -> str:
        return as_html(self._document(Style()).blocks(with_errors=False))


def chapter(
    histories: BirthHistories,
    by: Names | None = None,
    *,
    subset: Subset = None,
    alpha: float = 0.05,
) -> Chapter:
    """Make the fertility chapter of a DHS report, with a design-based error for every figure.

    It has current rates and their trends, children ever born, birth intervals, the ages at first
    union and first birth, teenage childbearing, sampling errors and checks of the data's quality.
    A table whose columns the histories lack is left out, with a note.

    Parameters
    ----------
    histories : BirthHistories
        A survey of all women or of ever-married women. If several surveys are pooled, the tables
        describe the latest, and one more table compares the rates of them all.
    by : str or list of str, optional
        The background variables, which are taken in turn and not crossed. The default is those of
        residence, region, education and wealth that were kept.
    subset : array_like or str, optional
        The women to describe, such as ``"province == 'bali'"``. The errors still count every PSU.
    alpha : float
        One minus the coverage of the intervals.

    Returns
    -------
    Chapter
        Its ``estimates`` are a DataFrame, and ``write`` makes the document.

    References
    ----------
    Croft, Marshall, Allen and others (2018). Guide to DHS Statistics. ICF.

    Woodruff (1952). Confidence intervals for medians and other position measures. Journal of the
    American Statistical Association 47, 635-646.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_lives(5000).data
    >>> tables = ctglm.chapter(ctglm.read_dhs(synthetic, keep={"v025": "residence"}))
    >>> tfr = tables.estimates.query("indicator == 'tfr'")
    >>> tfr["level"].tolist()
    ['all', 'urban', 'rural']
    """
    return Chapter(ChapterEstimates.of(histories, by, subset, alpha))
