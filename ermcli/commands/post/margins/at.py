"""The option at() of `margins`."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from ermcli.commands.post.margins.statistic import setting_of
from ermcli.commands.post.margins.terms import Covariates, check_level, is_pattern, named_covariates
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.evaluation import Setting
from ermcli.postestimation.fitted import Covariate
from ermcli.postestimation.margins import HeldAt, Scenario
from ermcli.syntax import Expression, Numlist, ParseTree, Rule, Spelling, expression_of, nodes, parse_varlist
from ermcli.syntax.parser import branches, tokens

MOST_SCENARIOS = 5_000
AS_OBSERVED = HeldAt("asobserved")
_SUMMARIES = [Spelling(name) for name in ("ASOBServed", "ASBALanced")]
_PLURALS = {"means": "mean", "medians": "median"}


class Held(NamedTuple):
    variables: tuple[nodes.VarlistNode, ...]
    at: tuple[float, ...] | Expression | HeldAt


def _held(tree: ParseTree, text: str) -> list[Held]:
    """Variables that are given no values take the statistic before them, or else their means."""
    held, summary = [], HeldAt("mean")
    for part in branches(tree):
        first, *numbers = tokens(part)
        match part.data:
            case "statistic":
                summary = _summary(first[1:-1].strip())
            case "summarized":
                held.append(Held(parse_varlist(first), summary))
            case "fixed":
                held.append(Held(parse_varlist(first), Numlist().parse("".join(numbers))))
            case "generated":
                held.append(Held(parse_varlist(first), expression_of(branches(part)[0], text)))
            case "no_value":
                raise StataError(198, f"nothing follows {first}=")
    if text and not held:
        raise StataError(198, f"no variables follow {text}")
    return held


AT_SPECIFICATION = Rule("margins", "at", _held, usage="atspec")


def scenarios_of(
    session: Session, options: Sequence[list[Held]], covariates: Covariates, start: Scenario
) -> list[Scenario]:
    """Every combination within each at(), in turn. `start` is what atmeans and asbalanced set."""
    scenarios: list[Scenario] = []
    for held in options or [[]]:
        scenarios += _combinations(session, held, covariates, start, MOST_SCENARIOS - len(scenarios))
    return scenarios


def _summary(word: str) -> HeldAt:
    summary = HeldAt(
        next((spelling.full for spelling in _SUMMARIES if spelling.matches(word)), _PLURALS.get(word, word))
    )
    if not summary.exists:
        raise StataError(198, f"({word}) is not a statistic such as (mean), (median) or (p25); values follow an =")
    return summary


def _combinations(
    session: Session, held: list[Held], covariates: Covariates, start: Scenario, most: int
) -> Iterator[Scenario]:
    choices: dict[str, Sequence[Setting | HeldAt]] = {}
    for variables, at in held:
        for covariate in named_covariates(session, variables, covariates, 322):
            if not isinstance(at, HeldAt):
                choices[covariate.source] = _settings(session, covariates[covariate.source], at)
            elif at.suits(covariate):
                choices[covariate.source] = [at]
            elif not any(map(is_pattern, variables)):
                kind = "a factor" if covariate.levels else "continuous"
                raise StataError(198, f"option at(): ({at.name}) does not apply to {covariate.source}, which is {kind}")
    if prod(map(len, choices.values())) > most:
        raise StataError(915, f"option at() has more than {MOST_SCENARIOS:,} combinations")
    for values in product(*choices.values()):
        scenario = {**start, **dict(zip(choices, values, strict=True))}
        yield {
            source: value
            for source, value in scenario.items()
            if not (isinstance(value, HeldAt) and value == AS_OBSERVED)
        }


def _settings(session: Session, covariate: Covariate, at: tuple[float, ...] | Expression) -> Sequence[Setting]:
    settings = [setting_of(session, at)] if isinstance(at, Expression) else list(at)
    if covariate.levels:
        values = np.unique(np.asarray(settings, dtype=np.float64))
        for level in values[~np.isnan(values)]:
            check_level(level, covariate)
    return settings
