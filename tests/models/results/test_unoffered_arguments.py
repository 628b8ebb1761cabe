"""Arguments of statsmodels' that a model lacks are refused with what to use instead."""

import pytest

import ctglm


@pytest.mark.parametrize(
    ("model", "argument", "remedy"),
    [
        (ctglm.CoaleMcNeil, "offset", "put it in the formula"),
        (ctglm.ParityProgression, "offset", "put it in the formula"),
        (ctglm.ParityProgression, "exposure", "use CoaleTrussellPoisson"),
        (ctglm.CoaleTrussellPoisson, "freq_weights", "design=ctglm.SurveyDesign"),
        (ctglm.CoaleMcNeil, "groups", r"\(1 \| district\)"),
    ],
)
def test_the_error_names_the_argument_and_the_remedy(model, argument, remedy, brostrom):
    words = f"unexpected keyword argument '{argument}'.*{remedy}"
    with pytest.raises(TypeError, match=words):
        model.from_formula("births ~ 1", brostrom, **{argument: "exposure"})
    with pytest.raises(TypeError, match=words):
        model(brostrom["births"], **{argument: brostrom["exposure"]})
