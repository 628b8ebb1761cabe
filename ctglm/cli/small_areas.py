"""The command ``small-areas``."""

import ctglm
from ctglm.cli.common import MORE_FILES, Arguments, Parser, add_ages, given
from ctglm.cli.districts import add_districts, output_small_areas, read_map, smoothing
from ctglm.cli.fertility import add_input, read_episodes


def add_small_areas(parser: Parser) -> None:
    """Add the options of ``small-areas``."""
    add_input(parser)
    parser.add_argument("more", nargs="*", metavar="FILE", help=MORE_FILES)
    add_ages(parser)
    add = parser.add_argument
    add("--step", type=int, help="the years in each age group (default: 5)")
    add(
        "--period",
        metavar="COLUMN",
        help="give a result for each value of this column, such as survey or period",
    )
    add_districts(parser, "smoothing")
    parser.set_defaults(run=_small_areas)


def _small_areas(args: Arguments) -> None:
    if len(args.by) != 1:
        raise ValueError(
            "Name the one column of the areas with --by, and any larger with --within."
        )
    maps = read_map(args)
    areas = args.areas and ctglm.read_table(args.areas)
    episodes, options = read_episodes(args, [] if areas is None else list(areas))
    options |= given(args, "step", "period") | smoothing(args)
    result = ctglm.small_areas(episodes, args.by[0], areas=areas, **options)
    output_small_areas(args, result, maps)
