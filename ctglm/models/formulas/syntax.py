"""The text of a multi-part formula, and the names that it can see."""

import re
from collections import ChainMap
from collections.abc import Mapping
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
import patsy

from ctglm.core.messages import caller
from ctglm.models.formulas.stata import refuse_stata

Scope: TypeAlias = Mapping[str, object]
Environment: TypeAlias = Scope | int | patsy.EvalEnvironment | None

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|.""", re.DOTALL)


def top_level(text: str, separators: str) -> list[tuple[str, str]]:
    """Split text outside brackets and quotes; return each piece after its separator."""
    pieces, depth = [("", "")], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if depth == 0 and token in separators:
            pieces.append((token, ""))
        else:
            pieces[-1] = pieces[-1][0], pieces[-1][1] + (" " if token == "\n" else token)
    return [(separator, piece.strip()) for separator, piece in pieces]


def split_formula(text: str, most: int) -> tuple[str, list[str]]:
    """Return the response and the parts written between top-level bars."""
    if not isinstance(text, str):
        raise TypeError("The formula must be text, such as 'births ~ urban | urban'.")
    refuse_stata(text)
    split = top_level(text, "~|")
    pieces, separators = [piece for _, piece in split], "".join(separator for separator, _ in split)
    depth = sum((token in "([{") - (token in ")]}") for token in _TOKEN.findall(text))
    if depth or not re.fullmatch(r"~\|*", separators) or not all(pieces):
        raise ValueError(
            f"Cannot read the formula {text!r}. Write 'response ~ terms | terms', with matching "
            "brackets and 1 for a part that has no covariates."
        )
    if len(separators) > most:
        raise ValueError(
            f"The formula has {len(separators)} parts; this model takes at most {most}. Each bar "
            "(|) outside brackets starts a new part. Join the terms of one part with +."
        )
    return pieces[0], pieces[1:]


def terms_of(part: str) -> list[list[str]]:
    """Return the factors of each term in one part."""
    try:
        terms = patsy.ModelDesc.from_formula(part).rhs_termlist
    except patsy.PatsyError as error:
        hint = " For a logical or, write I((x > 1) | (y > 1))." * ("|" in error.message)
        raise ValueError(f"Cannot read {part!r} in the formula: {error.message}.{hint}") from None
    return [[factor.code for factor in term.factors] for term in terms]


def caller_scope(eval_env: Environment = None) -> Scope:
    """Return the names that a formula may use beside the columns."""
    scope = eval_env
    if isinstance(eval_env, patsy.EvalEnvironment):
        scope = eval_env.namespace
    elif eval_env is None or isinstance(eval_env, int):
        frame = caller()[0]
        for _ in range(eval_env or 0):
            frame = frame.f_back or frame
        scope = {} if eval_env == -1 else ChainMap(frame.f_locals, frame.f_globals)
    return ChainMap(cast(dict[str, object], scope), {"np": np, "pd": pd})
