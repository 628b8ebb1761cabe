"""The linked members of a roster, as the census methods see them."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from ctglm.census.linking import People, RosterColumns, combine
from ctglm.census.partitions.running import InMemory, Partitioned
from ctglm.core.area_codes import province_columns
from ctglm.core.checks import as_list, count, find_column, listing, match_column, unknown
from ctglm.core.messages import Message, warn
from ctglm.core.rows import Rows
from ctglm.core.spelling import option
from ctglm.core.tables import Grouping
from ctglm.estimates.survey import require_freedom


@dataclass(frozen=True, eq=False)
class Members:
    """People to sum over, which columns they have, and what is known of them all."""

    parts: InMemory | Partitioned
    layout: RosterColumns
    weighted: bool
    people: int
    notes: list[str]
    strata: pd.DataFrame | None  # from count_psus
    restarting: dict[str, str]  # kept districts, and the provinces in which their numbers restart

    @property
    def design(self) -> list[str]:
        """The columns of the design."""
        return [name for name in ("stratum", "psu") if name in self.layout.carried]

    def total(self, summarise: Callable[[People], pd.DataFrame]) -> pd.DataFrame:
        """Return a table of sums over everyone."""
        return self.parts.total(summarise, combine)

    def sizes(self) -> pd.Series:
        """Return the PSUs in each stratum, refusing a design that gives no errors."""
        assert self.strata is not None
        if lacking := self.strata["#lacking"].sum():
            raise ValueError(
                f"The design ({listing(self.layout.carried[k] for k in self.design)}) is missing "
                f"in {count(lacking, 'row')}. Fill it in or remove the rows."
            )
        sizes = self.strata.set_index("stratum")["#psus"].astype(int)
        require_freedom(sizes.to_numpy())
        return sizes

    def kept(self, names: object) -> list[str]:
        """Return the names of kept columns, as they were kept."""
        kept = [name for name in self.layout.carried if name not in self.design]
        for name in as_list(names):
            if match_column(kept, name) is None:
                raise ValueError(
                    f"{unknown('kept column', name, kept)} Add it to {option('keep')}."
                )
        return [find_column(kept, name) for name in as_list(names)]

    def grouped(self, table: pd.DataFrame, by: list[str]) -> tuple[pd.DataFrame, Grouping]:
        """Return the rows of a table of sums that have people and a group, and the groups."""
        rows = Rows(table)
        rows.drop(table["cell"] < 0, "nobody of the ages needed")
        if "#weight" in table:
            rows.drop(table["#weight"] == 0, Message("left_out.no_weight"))
        for name in by:
            lost = table[name].isna().to_numpy() & rows.used
            if rows.drop(lost, Message("left_out.missing", name=name)):
                warn(Message("census.people_missing", n=table["#people"][lost].sum(), name=name))
        by_province = province_columns(self.layout.carried[name] for name in by)
        for name in by:
            if (larger := self.restarting.get(name)) and not by_province:
                warn(Message("census.restarting", name=name, larger=larger))
        used = rows.positions()
        return table.iloc[used], Grouping.of(table, by, used)
