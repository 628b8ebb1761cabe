"""The command ``demo``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import ctglm
from ctglm import plots
from ctglm.cli.common import Arguments, Parser
from ctglm.cli.outputs import Output
from ctglm.core.types import Axes
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.documents.text import as_columns
from ctglm.presentation.figures.canvas import figure_file, save

_FIGURES = (
    *("brostrom", "brostrom-log-ratio", "standards", "synthetic-schedules"),
    *("synthetic-indices", "synthetic-marriage", "synthetic-areas"),
)


def add_demo(parser: Parser) -> None:
    """Add the options of ``demo``."""
    parser.add_argument("--out", type=Path, default=Path("ctglm-demo"), metavar="FOLDER")
    parser.set_defaults(run=_demo, outputs=_outputs)


def _files(args: Arguments) -> list[Path]:
    return [args.out / f"{name}.png" for name in _FIGURES]


def _outputs(args: Arguments) -> list[Output]:
    try:
        return [Output("--out", figure_file(path), makes_folder=True) for path in _files(args)]
    except ImportError:
        # Without matplotlib, the demo still prints its tables.
        return []


def _beside_truth(
    heading: str, fit: ctglm.CoaleTrussellResults | ctglm.CoaleMcNeilResults, truth: pd.Series
) -> None:
    table = fit.to_frame()[["estimate", "se", "lower", "upper"]]
    table.insert(0, "truth", truth)
    print(f"{heading}\n\n{fit.summary()}\n{as_columns(table.reset_index())}\n")


def _synthetic(draw: Callable[..., Axes], ax: Axes) -> None:
    draw(ax=ax).set_title(f"Synthetic survey. {ax.get_title()}".strip(), fontsize="medium")


def _demo(args: Arguments) -> None:
    table = ctglm.datasets.load("brostrom")
    real = ctglm.CoaleTrussellPoisson.from_formula(
        "births ~ 1", table, standard="coale_trussell"
    ).fit()
    indices = real.indices()[["M", "M_se", "m", "m_se", "tmfr", "tmfr_se"]]
    print(f"1. Real data. {table.attrs['source']}\n\n{real.summary()}\n{as_columns(indices)}\n")

    synthetic = ctglm.datasets.simulate_survey(20_000, seed=1)
    survey = ctglm.read_dhs(synthetic.data, keep={"v025": "residence", "v106": "education"})
    fit = ctglm.CoaleTrussellPoisson.from_formula(
        "births ~ residence + education | residence",
        ctglm.lexis(survey, marital=True),
        design=survey.design,
    ).fit()
    _beside_truth(
        "2. Marital fertility in a synthetic survey shaped like SDKI.", fit, synthetic.truth
    )

    unions = ctglm.first_event(survey, "union")
    marriage = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ residence", unions, design=survey.design
    ).fit()
    _beside_truth(
        "3. First union in the same synthetic survey.", marriage, synthetic.marriage_truth
    )
    full = ctglm.general_fertility(marriage, fit)[
        ["standard", "marriage", "spacing", "stopping", "tfr"]
    ]
    parts = as_columns(tidy(full).drop(columns="pattern")[["residence", "education", *full]])
    print(f"4. From natural fertility to TFR at 15-49, in the synthetic survey.\n\n{parts}\n")

    women = pd.DataFrame({"residence": ["urban", "rural"], "education": ["higher", "primary"]})
    figures: list[Callable[..., object]] = [
        real.plot,
        partial(plots.log_ratio, real),
        plots.standards,
        partial(_synthetic, partial(fit.plot, women)),
        partial(_synthetic, partial(plots.indices, fit)),
        partial(_synthetic, marriage.plot),
        partial(_synthetic, partial(plots.areas, fit, women[:1])),
    ]
    try:
        for draw, path in zip(figures, _files(args), strict=True):
            save(draw, path)
    except ImportError as error:
        print(f"No figures were drawn. {error}")
    else:
        print(f"Wrote {len(figures)} figures to {args.out}")
