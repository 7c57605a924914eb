"""The expression parser, under random input."""

import random

import numpy as np
import pytest

from forebay import ceilings
from forebay.case.loading import read_case
from forebay.components.generic.expressions.evaluation import Evaluator
from forebay.components.generic.expressions.grammar import ExpressionError, parse
from forebay.files.access import local_files

TOKENS = "( ) ( ) + - * / , = <= >= == < and or if( @a @ 0 1 2.5 1e999 . é bus= hydro_storage(0)"
TOKENS += " hydro_generation( bus_load_value(0) line_exchange( source_bus=0 thermal_generation(1)"


@pytest.fixture
def evaluator(case):
    return Evaluator(read_case(local_files(case)).case)


def arithmetic(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["", "-", "+", "- -"]) + f"{rng.uniform(0.5, 9):.3f}"
    text = f" {rng.choice('+-*/')} ".join(arithmetic(rng, depth - 1) for _ in range(2))
    return rng.choice(["{}", "({})", "-({})"]).format(text)


def test_arithmetic_agrees_with_python(evaluator):
    rng = random.Random(2)
    for text in (arithmetic(rng, 4) for _ in range(400)):
        assert evaluator.form(parse(text)).constant.item() == pytest.approx(eval(text), rel=1e-9)


def test_random_text_is_evaluated_or_refused(evaluator):
    rng, accepted, tokens = random.Random(3), 0, TOKENS.split()
    for _ in range(20_000):
        text = " ".join(rng.choices(tokens, k=rng.randint(0, 7)))
        try:
            with np.errstate(all="ignore"):
                evaluator.relation(text)
            accepted += 1
        except ExpressionError as error:
            assert error.fix
    assert 100 < accepted < 10_000


@pytest.mark.parametrize(
    ("shape", "levels"), [("1 + 2 * -({})", 1), ("if(1 < 2 or 1 < 2 and 0 < 1 + 1 * -{}, 1, 2)", 2)]
)
def test_nesting_works_up_to_the_limit(shape, levels, evaluator):
    text = "1"
    for _ in range((ceilings.EXPRESSION_DEPTH - 1) // levels):
        text = shape.format(text)
    assert np.isfinite(evaluator.form(parse(text)).constant).all()
    with pytest.raises(ExpressionError, match="nests deeper"):
        parse(shape.format(text))
