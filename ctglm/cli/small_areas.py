"""The command ``small-areas``."""

from pathlib import Path

import ctglm
from ctglm.cli.common import MANY, Arguments, Parser, add_ages, given, output
from ctglm.cli.fertility import add_input, read_episodes
from ctglm.presentation.reports import printouts


def add_small_areas(parser: Parser) -> None:
    """Add the options of ``small-areas``."""
    add_input(parser)
    add_ages(parser)
    add = parser.add_argument
    add("--within", metavar="COLUMN", help="the larger areas, such as provinces")
    add("--covariates", **MANY, default=[], metavar="COLUMN", help="with one value for each area")
    add("--areas", type=Path, metavar="FILE", help="one row per area, unsampled ones too")
    add("--benchmark", action="store_true", help="add up to the direct rates of --within")
    add("--step", type=int, help="the width of the age groups (5)")
    add("--by-age", action="store_true", help="write the rates by age, not one row per area")
    parser.set_defaults(run=_small_areas)


def _small_areas(args: Arguments) -> None:
    if len(args.by) != 1:
        raise ValueError(
            "Name the one column of the areas with --by, and any larger with --within."
        )
    areas = args.areas and ctglm.read_table(args.areas)
    episodes, options = read_episodes(args, [] if areas is None else list(areas))
    options |= given(args, "within", "covariates", "benchmark", "step")
    result = ctglm.small_areas(episodes, args.by[0], areas=areas, **options)
    output(args, printouts.of_small_areas(result, args.by_age))
