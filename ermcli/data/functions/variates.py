"""The random-number functions: each is a sampler, the domain of its arguments, and a transformation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import Draw, Function, Value, as_value, declare, is_whole, only_if
from ermcli.data.random import samplers
from ermcli.data.random.variates import variates
from ermcli.errors import StataError
from ermcli.missing import MISSING


@dataclass(frozen=True)
class _Plan:
    """What one call asks of the samplers."""

    kind: int
    valid: Any  # elsewhere the result is missing and nothing is drawn
    parameters: tuple[Any, ...] = ()
    finish: Callable[[Floats], Floats] = np.asarray
    is_constant: Any = False  # here nothing is drawn either, and `finish` is given 0


_PLANNERS: dict[str, Callable[..., _Plan]] = {}


def draw_together(calls: Sequence[tuple[Function, Sequence[Value]]], draw: Draw) -> list[Value]:
    """Evaluate the random calls of one expression as Stata does: all of them for a row, then the next row."""
    for function, args in calls:
        function.check(args)
    with np.errstate(all="ignore"):
        return [as_value(result) for result in _drawn([_plan(function.name, args) for function, args in calls], draw)]


def _plan(name: str, args: Sequence[Any]) -> _Plan:
    plan = _PLANNERS[name](*map(np.asarray, args))
    valid = reduce(np.logical_and, (argument < MISSING for argument in args), plan.valid)
    return _Plan(plan.kind, valid, plan.parameters, plan.finish, plan.is_constant)


def _drawn(plans: Sequence[_Plan], draw: Draw) -> list[Any]:
    shape = (1 if draw.rows is None else draw.rows, len(plans))
    active, kinds, parameters = np.empty(shape, dtype=bool), np.empty(shape, dtype=np.int8), np.zeros((3, *shape))
    for call, plan in enumerate(plans):
        active[:, call] = plan.valid & np.logical_not(plan.is_constant)
        kinds[:, call] = plan.kind
        for position, parameter in enumerate(plan.parameters):
            parameters[position, :, call] = parameter
    wanted = slice(None) if active.all() else active.ravel()
    values = np.zeros(shape)
    values.ravel()[wanted] = variates(draw.generator, kinds.ravel()[wanted], parameters.reshape(3, -1)[:, wanted])
    columns = [
        only_if(plan.valid, np.minimum(plan.finish(x), MISSING)) for plan, x in zip(plans, values.T, strict=True)
    ]
    return [column[0] for column in columns] if draw.rows is None else columns


def _call(name: str, draw: Draw, *args: Value) -> Any:
    return _drawn([_plan(name, args)], draw)[0]


def _random(names: str, signature: str) -> Callable[[Callable[..., _Plan]], None]:
    def register(planner: Callable[..., _Plan]) -> None:
        for name in names.split():
            _PLANNERS[name] = planner
            declare(name, signature, partial(_call, name), uses_draw=True, is_random=True)

    return register


@_random("runiform uniform", "|nn")
def _runiform(*ends: Floats) -> _Plan:
    if len(ends) == 1:
        raise StataError(198, "invalid syntax: runiform() takes no arguments, or both ends of the interval")
    low, high = ends or (np.array(0.0), np.array(1.0))
    return _Plan(samplers.UNIFORM, low <= high, finish=lambda u: low + (high - low) * u)


@_random("runiformint", "nn")
def _runiformint(low: Floats, high: Floats) -> _Plan:
    valid = (low <= high) & is_whole(low) & is_whole(high) & (low >= -(2.0**53)) & (high <= 2.0**53)
    return _Plan(samplers.INTEGER, valid, (high - low + 1,), lambda k: low + k, low == high)


@_random("rnormal", "|nn")
def _rnormal(mean: Any = 0.0, sd: Any = 1.0) -> _Plan:
    return _Plan(samplers.NORMAL, sd >= 0, finish=lambda z: mean + sd * z, is_constant=sd == 0)


@_random("rgamma", "nn")
def _rgamma(shape: Floats, scale: Floats) -> _Plan:
    return _Plan(samplers.GAMMA, (shape >= 1e-4) & (shape <= 1e8) & (scale > 0), (shape,), lambda g: scale * g)


@_random("rchi2", "n")
def _rchi2(df: Floats) -> _Plan:
    return _Plan(samplers.GAMMA, (df >= 2e-4) & (df <= 2e8), (df / 2,), lambda g: 2 * g)


@_random("rt", "n")
def _rt(df: Floats) -> _Plan:
    return _Plan(samplers.STUDENT, (df >= 1) & (df < 2.0**53), (df,))


@_random("rbeta", "nn")
def _rbeta(a: Floats, b: Floats) -> _Plan:
    return _Plan(samplers.BETA, (np.minimum(a, b) >= 1e-4) & (np.maximum(a, b) <= 1e8), (a, b))


@_random("rigaussian", "nn")
def _rigaussian(mean: Floats, shape: Floats) -> _Plan:
    valid = (np.minimum(mean, shape) >= 1e-10) & (np.maximum(mean, shape) <= 1e10)
    return _Plan(samplers.INVERSE_GAUSSIAN, valid, (mean, shape))


@_random("rexponential", "n")
def _rexponential(scale: Floats) -> _Plan:
    return _Plan(samplers.UNIFORM, scale > 0, finish=lambda u: -scale * np.log(u))


@_random("rlogistic", "|nn")
def _rlogistic(*args: Any) -> _Plan:
    mean, scale = (0.0, 1.0)[: 2 - len(args)] + args  # a single argument is the scale
    return _Plan(samplers.UNIFORM, scale > 0, finish=lambda u: mean + scale * np.log(u / (1 - u)))


@_random("rweibull", "nn|n")
def _rweibull(shape: Floats, scale: Floats, origin: Any = 0.0) -> _Plan:
    valid = (shape > 0) & (scale > 0)
    return _Plan(samplers.UNIFORM, valid, finish=lambda u: origin + scale * (-np.log(u)) ** (1 / shape))


@_random("rweibullph", "nn|n")
def _rweibullph(shape: Floats, rate: Floats, origin: Any = 0.0) -> _Plan:
    valid = (shape > 0) & (rate > 0)
    return _Plan(samplers.UNIFORM, valid, finish=lambda u: origin + (-np.log(u) / rate) ** (1 / shape))


@_random("rcauchy", "nn")
def _rcauchy(centre: Floats, scale: Floats) -> _Plan:
    return _Plan(samplers.UNIFORM, scale > 0, finish=lambda u: centre + scale * np.tan(np.pi * (u - 0.5)))


@_random("rlaplace", "nn")
def _rlaplace(mean: Floats, scale: Floats) -> _Plan:
    def quantile(u: Floats) -> Floats:
        return mean - scale * np.sign(u - 0.5) * np.log(2 * np.minimum(u, 1 - u))

    return _Plan(samplers.UNIFORM, scale > 0, finish=quantile)


@_random("rbinomial", "nn")
def _rbinomial(n: Floats, p: Floats) -> _Plan:
    valid = (n >= 1) & (n <= 1e11) & is_whole(n) & (p >= 1e-8) & (p <= 1 - 1e-8)
    return _Plan(samplers.BINOMIAL, valid, (n, p))


@_random("rpoisson", "n")
def _rpoisson(mean: Floats) -> _Plan:
    return _Plan(samplers.POISSON, (mean >= 1e-6) & (mean <= 1e11), (mean,))


@_random("rnbinomial", "nn")
def _rnbinomial(n: Floats, p: Floats) -> _Plan:
    return _Plan(samplers.NEGATIVE_BINOMIAL, (n >= 1e-4) & (n <= 1e5) & (p >= 1e-4) & (p <= 1 - 1e-4), (n, p))


@_random("rhypergeometric", "nnn")
def _rhypergeometric(total: Floats, marked: Floats, drawn: Floats) -> _Plan:
    whole = is_whole(total) & is_whole(marked) & is_whole(drawn)
    valid = whole & (total <= 1e6) & (np.minimum(marked, drawn) >= 1) & (np.maximum(marked, drawn) < total)
    return _Plan(samplers.HYPERGEOMETRIC, valid, (total, marked, drawn))
