"""The command ``demo``: from a synthetic survey to who spaces and who stops."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import ctglm
from ctglm import plots
from ctglm.cli.common import Arguments, Parser
from ctglm.cli.outputs import Output
from ctglm.core.messages import Message
from ctglm.core.types import Axes
from ctglm.core.writing import make_folder
from ctglm.presentation.documents.blocks import Block, Heading, Paragraph, localised
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.text import as_text
from ctglm.presentation.figures.canvas import figure_file, remark, save
from ctglm.presentation.style import current_style

_WOMEN, _GROUP, _REFERENCE = 20_000, "education", "primary"
_PARTS = ["starting", "spacing", "stopping"]
_SURVEY, _CHAPTER = "synthetic.dta", "synthetic-chapter.html"
_FIGURES = (
    *("synthetic-rates", "synthetic-intervals", "synthetic-first-births", "synthetic-family-size"),
    *("brostrom", "brostrom-log-ratio", "standards"),
)


def add_demo(parser: Parser) -> None:
    """Add the options of ``demo``."""
    words = "the folder for the synthetic survey and the figures (default: ctglm-demo)"
    parser.add_argument(
        "--out", type=Path, default=Path("ctglm-demo"), metavar="FOLDER", help=words
    )
    parser.set_defaults(run=_demo, outputs=_outputs)


def _figures(args: Arguments) -> list[Path]:
    return [args.out / f"{name}.png" for name in _FIGURES]


def _outputs(args: Arguments) -> list[Output]:
    files = [args.out / _SURVEY, args.out / _CHAPTER]
    # Without matplotlib, the demo still prints its tables.
    with suppress(ImportError):
        files += [figure_file(path) for path in _figures(args)]
    return [Output("--out", path, makes_folder=True) for path in files]


def _show(key: str, *blocks: Block, **values: object) -> None:
    step: list[Block] = [
        Heading(Message(f"demo.{key}")),
        Paragraph(Message(f"demo.{key}_text", **values)),
    ]
    print(as_text(localised([*step, *blocks], current_style())), end="\n\n")


def _synthetic(draw: Callable[..., Axes], ax: Axes) -> None:
    remark(draw(ax=ax), Message("data.synthetic"))


def _demo(args: Arguments) -> None:
    lives, style = ctglm.datasets.simulate_lives(_WOMEN, seed=1), current_style()
    make_folder(args.out / _SURVEY)
    lives.write(args.out / _SURVEY)
    survey = ctglm.read_dhs(lives.data, keep={"v025": "residence", "v106": _GROUP})
    design, table = survey.design, partial(readable, style=style, notes=[])

    rates = ctglm.rates(ctglm.lexis(survey), by=_GROUP, design=design)
    _show("rates", table(rates)[0], n=_WOMEN)

    terms = " | ".join([_GROUP] * 3)
    intervals, women = ctglm.birth_intervals(survey), ctglm.first_event(survey, "birth")
    later = ctglm.ParityProgression.from_formula(
        f"months ~ {terms}", intervals, design=design
    ).fit()
    margins = later.margins(_GROUP)
    _show("intervals", *table(margins.drop(columns=margins.filter(regex="_(lower|upper)$"))))

    first = ctglm.CoaleMcNeil.from_formula(f"event_age ~ {terms}", women, design=design).fit()
    sizes = ctglm.family_size(first, later, by=_GROUP, reference=_REFERENCE)
    higher = sizes.sel({_GROUP: "higher"})
    gaps = {name: -float(higher[name]) for name in ("children_difference", *_PARTS)}
    true = lives.truth["children"].to_dataframe().rename(columns={"children": "truth"})
    shown = sizes[["children", *_PARTS]].to_dataframe().join(true)
    _show("family_size", *table(shown[["truth", "children", *_PARTS]]), **gaps)

    published = ctglm.CoaleTrussellPoisson.from_formula(
        "births ~ 1", ctglm.datasets.load("brostrom"), standard="coale_trussell"
    ).fit()
    _show("published", *table(published.indices()[["M", "M_se", "m", "m_se"]]))

    ctglm.chapter(survey).write(args.out / _CHAPTER)
    drawn: list[Callable[..., Axes]] = [
        partial(plots.rates, rates),
        later.plot,
        first.plot,
        partial(plots.family_size, sizes),
    ]
    figures: list[Callable[..., object]] = [
        *(partial(_synthetic, draw) for draw in drawn),
        published.plot,
    ]
    figures += [partial(plots.log_ratio, published), plots.standards]
    try:
        for draw, path in zip(figures, _figures(args), strict=True):
            save(draw, path)
    except ImportError as error:
        print(style.text(Message("demo.no_figures", error=error)))
    print(style.text(Message("demo.written", folder=args.out, survey=_SURVEY, chapter=_CHAPTER)))
