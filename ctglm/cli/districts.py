"""The options and output that ``small-areas`` and ``own-children`` share: smoothing and maps."""

from dataclasses import replace
from pathlib import Path

import xarray as xr

from ctglm.cli.common import MANY, Arguments, Parser, add_report, output, report_options, say
from ctglm.core.checks import find_column
from ctglm.core.messages import Message
from ctglm.core.types import Options
from ctglm.presentation.plots.area_match import attributes_of
from ctglm.presentation.reports import printouts
from ctglm.presentation.reports.districts import Census, MapSource, report_small_areas
from ctglm.readers.boundaries import read_boundaries

SMOOTHING = ("within", "covariates", "areas", "benchmark", "validate", "by_age")


def add_districts(parser: Parser, title: str) -> None:
    """Add the options of smoothing, under this title, and those of maps and the report."""
    add = parser.add_argument_group(title).add_argument
    add("--within", metavar="COLUMN", help="the column of the larger areas, such as provinces")
    add(
        "--covariates",
        **MANY,
        default=[],
        metavar="COLUMN",
        help="columns that help to predict fertility, with one value for each area",
    )
    add(
        "--areas",
        type=Path,
        metavar="FILE",
        help="a file with one row for each area, including areas that have no sample",
    )
    add(
        "--benchmark",
        action="store_true",
        help="adjust the areas so that they add up to the direct rates of --within",
    )
    words = (
        "check the model by leaving out some areas or PSUs and predicting them "
        "(default: areas if there is a --report, and else none)"
    )
    add("--validate", choices=["areas", "psus", "none"], help=words)
    add("--by-age", action="store_true", help="write the rates by age, not one row per area")
    add = parser.add_argument_group("maps").add_argument
    words = (
        "the areas' boundaries, as a .geojson, .gpkg, .shp or .zip file. The map "
        "goes to --plot and into --report"
    )
    add("--map", type=Path, metavar="BOUNDARIES", help=words)
    add(
        "--map-key",
        metavar="COLUMN",
        help="the column of the boundaries that holds the areas' codes",
    )
    add("--map-layer", metavar="NAME", help="the layer of a GeoPackage, or the file in a zip")
    add_report(parser)


def read_map(args: Arguments) -> MapSource | None:
    """Read any boundaries, which is done first so that a slip costs no time."""
    if not args.map:
        return None
    boundaries = read_boundaries(args.map, args.map_layer)
    key = args.map_key and find_column(attributes_of(boundaries).columns, args.map_key)
    return MapSource(boundaries, key)


def smoothing(args: Arguments) -> Options:
    """Return the arguments of `small_areas` that both commands give."""
    validate = args.validate or ("areas" if args.report else "none")
    return {
        "within": args.within,
        "covariates": args.covariates,
        "benchmark": args.benchmark,
        "validate": None if validate == "none" else validate,
    }


def output_with_map(
    args: Arguments,
    printout: printouts.Printout,
    maps: MapSource | None,
    table: xr.Dataset,
    value: str,
) -> None:
    """Print and write a result, whose figure is the map if there are boundaries."""
    if maps:
        printout = replace(printout, draw=lambda ax: maps.of(table, value).fill(ax))
    output(args, printout)
    if getattr(args, "plot_by_default", False):
        say(Message("maps.written", file=args.plot))


def output_small_areas(
    args: Arguments, table: xr.Dataset, maps: MapSource | None, census: Census | None = None
) -> None:
    """Print smoothed rates, and write all the files asked for."""
    output_with_map(args, printouts.of_small_areas(table, args.by_age), maps, table, "tfr")
    if args.report:
        report_small_areas(report_options(args), table, maps, args.within, args.covariates, census)
