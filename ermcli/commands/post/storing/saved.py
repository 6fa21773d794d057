"""Estimates as versioned JSON. docs/saved-estimates.md describes the format.

Every key and every word of the format is spelled out here, apart from the names of classes and fields, so that
renaming one of those breaks no file. Each record's writer stands beside its reader.
"""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from ermcli.errors import StataError, of_type
from ermcli.missing import MISSING
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import OutcomeKind, ResponseFamily
from ermcli.model.metric import TRANSFORMS, Metric
from ermcli.model.model import Quadrature
from ermcli.results import Matrix, Result, Stored, Stripe
from ermcli.specification.estimates import Estimates, Estimator, Method, Variance
from ermcli.specification.specification import EquationSpec, Factor, Limit, PanelMean, Purpose, Specification

T = TypeVar("T")
Json: TypeAlias = object
Reader: TypeAlias = Callable[[Json], T]  # raises ValueError if the value is not of its kind

FORMAT = "ermcli estimates"
VERSION = 2

# The file's words, and what each stands for.
KINDS = {
    "continuous": OutcomeKind.CONTINUOUS,
    "probit": OutcomeKind.PROBIT,
    "ordered": OutcomeKind.ORDERED,
    "nominal": OutcomeKind.NOMINAL,
    "count": OutcomeKind.COUNT,
}
FAMILIES = ("binomial", "poisson", "nbinomial", "nbinomial constant", "gaussian", "gamma", "igaussian")
LINKS = ("power", "logit", "probit", "cloglog", "loglog")
PURPOSES: dict[str, Purpose] = {
    "outcome": "outcome",
    "selection": "selection",
    "treatment": "treatment",
    "covariate": "covariate",
}
METHODS = {
    "ml": Method.ML,
    "twostep": Method.TWO_STEP,
    "ols": Method.OLS,
    "fe": Method.FIXED_EFFECTS,
    "re": Method.RANDOM_EFFECTS,
    "be": Method.BETWEEN,
    "2sls": Method.TWO_STAGE,
    "liml": Method.LIML,
    "gmm": Method.GMM,
}
STATUSES: dict[str, Literal["estimated", "base", "empty", "omitted"]] = {
    "estimated": "estimated",
    "base": "base",
    "empty": "empty",
    "omitted": "omitted",
}
BASE_MARKS: dict[str, Literal["", "b", "bn"]] = {"": "", "b": "b", "bn": "bn"}


class LaterRelease(ValueError):
    """The file has a key or a word that this release does not know."""


def to_json(sets: Sequence[Estimates]) -> bytes:
    content = [_write_fit(estimates) for estimates in sets]
    file = {"format": FORMAT, "version": VERSION, "checksum": _checksum(content), "estimates": content}
    return json.dumps(file, allow_nan=False, default=np.generic.item).encode() + b"\n"


def from_json(content: bytes, filename: str) -> list[Estimates]:
    try:
        file = json.loads(content)
    except (ValueError, RecursionError):
        file = None
    if not isinstance(file, dict) or file.get("format") != FORMAT:
        cause = "is damaged" if FORMAT.encode() in content[:200] else "holds no estimates saved by ermcli"
        raise StataError(610, f"file {filename} {cause}")
    version = file.get("version")
    if version not in range(1, VERSION + 1):
        raise StataError(610, f"file {filename} is of version {version}; this ermcli reads up to {VERSION}")
    try:
        if "checksum" in file and file["checksum"] != _checksum(file["estimates"]):
            raise ValueError("its contents have changed since it was saved")
        sets = list(_list_of(_read_fit)(file["estimates"]))
        for estimates in sets:
            _check(estimates)
    except LaterRelease as error:
        raise StataError(610, f"file {filename} is damaged, or needs a later ermcli: {error}") from None
    except (KeyError, ValueError, TypeError, IndexError, OverflowError) as error:
        raise StataError(610, f"file {filename} is damaged: {error}") from None
    return [_from_version_1(estimates) for estimates in sets] if version == 1 else sets


def _checksum(content: Json) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True, default=np.generic.item).encode())


def _check(estimates: Estimates) -> None:
    """The parts must fit each other, since whatever uses them trusts that they do."""
    b, variance = estimates.stored.matrix("b"), estimates.stored.matrix("V")
    size = len(b.columns) if b else 0
    if variance and variance.values.shape != (size, size):
        raise ValueError("e(V) does not match e(b)")
    if estimates.specification is not None:
        metric, natural = estimates.specification.metric, estimates.specification.layout.size
        places = [place for place in metric.positions if place >= 0] + [place for place, _ in metric.unreported]
        fitting = len(metric.positions) == len(metric.transforms) == size and sorted(places) == list(range(natural))
        if not fitting or not set(metric.transforms) <= {"", *TRANSFORMS}:
            raise ValueError("the model does not match e(b)")


# Version 1 had only e(), with the user's edits in it

_MODELS_OF_VERSION_1 = """
    eregress eintreg eprobit eoprobit xteregress xteintreg xteprobit xteoprobit heckoprobit
    regress ivregress probit oprobit biprobit tobit intreg heckman heckprobit etregress ivprobit ivtobit
    xtreg xtprobit xtoprobit xttobit xtintreg
""".split()  # noqa: SIM905
_OTHERS_OF_VERSION_1 = ("mean", "margins", "contrast", "pwcompare", "nlcom", "estpost", "bayes")
_ABBREVIATIONS = {"reg": "regress", "prob": "probit", "oprob": "oprobit", "tob": "tobit"}


def _from_version_1(estimates: Estimates) -> Estimates:
    """Recover the estimator and the variance. Where a label has replaced their names, it becomes an edit."""
    e = estimates.stored
    if estimates.specification is None:
        is_own = e.macro("cmd") in (*_OTHERS_OF_VERSION_1, e.macro("prefix") or None)
        return estimates.identified() if is_own else estimates.with_stored_variance()
    command = _original_command(e)
    original = {"cmd": command, **_original_method(command, e, estimates.specification)}
    labels = {name: e.values.get(name, "") for name, text in original.items() if e.macro(name) != text}
    return estimates.updated(**original).identified().edited(**labels)


def _original_command(e: Stored) -> str:
    """e(cmd) or, if a program has put its own name there, the command that e(cmdline) begins with."""
    typed = [e.macro("cmdname"), *e.macro("cmdline").split()[:1]]
    names = [next((full for short, full in _ABBREVIATIONS.items() if name.startswith(short)), name) for name in typed]
    return next((name for name in [e.macro("cmd"), *names] if name in _MODELS_OF_VERSION_1), e.macro("cmd"))


def _original_method(command: str, e: Stored, specification: Specification) -> dict[str, str]:
    """The method, told by what only that method stores."""
    if command == "regress":
        return {"model": "ols"}
    if command == "xtreg":
        marks = {"ml": specification.by_likelihood, "fe": "corr" in e, "re": "sigma_u" in e, "be": True}
        return {"model": next(model for model, is_marked in marks.items() if is_marked)}
    if command in ("heckman", "etregress", "ivprobit", "ivtobit"):
        return {"method": "ml" if specification.by_likelihood else "twostep"}
    if command == "ivregress" and e.macro("estimator") not in ("2sls", "liml", "gmm"):
        return {"estimator": "gmm" if "J" in e or "wmatrix" in e else "liml" if "kappa" in e else "2sls"}
    return {}


# The records


def _write_fit(estimates: Estimates) -> Json:
    return {
        "stored": _write_results(estimates.stored.values),
        "specification": estimates.specification and _write_specification(estimates.specification),
        "estimator": estimates.estimator and _write_estimator(estimates.estimator),
        "variance": _write_variance(estimates.variance),
        "edits": _write_results(estimates.edits),
    }


def _read_fit(value: Json) -> Estimates:
    with _record(value) as key:
        return Estimates(
            stored=Stored(key.required("stored", _read_results)),
            specification=key.optional("specification", _read_specification, None),
            estimator=key.optional("estimator", _read_estimator, None),
            variance=key.optional("variance", _read_variance, Variance()),
            edits=key.optional("edits", _read_results, {}),
        )


def _write_estimator(estimator: Estimator) -> Json:
    return {"command": estimator.command, "method": estimator.method and _word_for(estimator.method, METHODS)}


def _read_estimator(value: Json) -> Estimator:
    with _record(value) as key:
        return Estimator(command=key.required("command", _text), method=key.optional("method", _one_of(METHODS), None))


def _write_variance(variance: Variance) -> Json:
    return {
        "kind": variance.kind,
        "cluster": variance.cluster,
        "prefix": variance.prefix,
        "adjusts_tests": variance.adjusts_tests,
    }


def _read_variance(value: Json) -> Variance:
    with _record(value) as key:
        return Variance(
            kind=key.optional("kind", _text, ""),
            cluster=key.optional("cluster", _text, None),
            prefix=key.optional("prefix", _text, None),
            adjusts_tests=key.optional("adjusts_tests", _boolean, False),
        )


def _write_results(results: Mapping[str, Result]) -> Json:
    return {name: _write_result(result) for name, result in results.items()}


def _read_results(value: Json) -> dict[str, Result]:
    return {name: _read_result(result) for name, result in _object(value).items()}


def _write_result(result: Result) -> Json:
    if isinstance(result, Matrix):
        return {
            "values": [[_write_result(entry) for entry in row] for row in result.values.tolist()],
            "rows": [[stripe.equation, stripe.name] for stripe in result.rows],
            "columns": [[stripe.equation, stripe.name] for stripe in result.columns],
        }
    return None if result == MISSING else result


def _read_result(value: Json) -> Result:
    if isinstance(value, str):
        return value
    if not isinstance(value, dict):
        return _number_or_missing(value)
    with _record(value) as key:
        table = np.array(key.required("values", _list_of(_list_of(_number_or_missing))), dtype=np.float64)
        rows = key.required("rows", _list_of(_read_stripe))
        columns = key.required("columns", _list_of(_read_stripe))
    if table.shape != (len(rows), len(columns)):
        raise ValueError("a matrix and its names differ in size")
    return Matrix.of(table, rows, columns)


def _read_stripe(value: Json) -> Stripe:
    equation, name = _list_of(_text)(value)
    return Stripe(equation, name)


def _write_specification(specification: Specification) -> Json:
    return {
        "equations": [_write_equation(equation) for equation in specification.equations],
        "treatment": specification.treatment and _write_factor(specification.treatment),
        "variance_by": [_write_factor(factor) for factor in specification.variance_by],
        "correlation_by": [_write_factor(factor) for factor in specification.correlation_by],
        "panel": specification.panel,
        "quadrature": _write_quadrature(specification.quadrature),
        "reported": specification.reported and _write_metric(specification.reported),
        "by_likelihood": specification.by_likelihood,
        **({"panel_means": list(map(_write_mean, specification.panel_means))} if specification.panel_means else {}),
        **({"disjoint": specification.disjoint} if specification.disjoint else {}),
        **({"partial": True} if specification.partial else {}),
    }


def _read_specification(value: Json) -> Specification:
    with _record(value) as key:
        return Specification(
            equations=key.required("equations", _list_of(_read_equation)),
            treatment=key.optional("treatment", _read_factor, None),
            variance_by=key.optional("variance_by", _list_of(_read_factor), ()),
            correlation_by=key.optional("correlation_by", _list_of(_read_factor), ()),
            panel=key.optional("panel", _text, None),
            quadrature=key.optional("quadrature", _read_quadrature, _read_quadrature({})),
            reported=key.optional("reported", _read_metric, None),
            by_likelihood=key.optional("by_likelihood", _boolean, True),
            panel_means=key.optional("panel_means", _list_of(_read_mean), ()),
            disjoint=key.optional("disjoint", _list_of(_pair_of(_integer)), ()),
            partial=key.optional("partial", _boolean, False),
        )


def _write_mean(mean: PanelMean) -> Json:
    return {"name": mean.name, "column": _write_column(mean.column), "panel": mean.panel}


def _read_mean(value: Json) -> PanelMean:
    with _record(value) as key:
        return PanelMean(
            key.required("name", _text), key.required("column", _read_column), key.required("panel", _text)
        )


def _write_equation(equation: EquationSpec) -> Json:
    return {
        "name": equation.name,
        "purpose": _word_for(equation.purpose, PURPOSES),
        "kind": _word_for(equation.kind, KINDS),
        "outcome": equation.outcome,
        "columns": [_write_column(column) for column in equation.columns],
        "upper_outcome": equation.upper_outcome,
        "lower_limit": equation.lower_limit,
        "upper_limit": equation.upper_limit,
        "offset": equation.offset,
        "levels": equation.levels,
        "cuts_by": equation.cuts_by and _write_factor(equation.cuts_by),
        "random_effect": equation.random_effect,
        **({"poisson": True} if equation.poisson else {}),
        **({"exposure": True} if equation.exposure else {}),
        **({"indicator": equation.indicator} if equation.indicator else {}),
        **({"truncation": equation.truncation} if equation.truncation else {}),
        **({"scale_columns": list(map(_write_column, equation.scale_columns))} if equation.scale_columns else {}),
        **({"family": _write_family(equation.family)} if equation.family else {}),
        **({"flexible": True} if equation.flexible else {}),
    }


def _read_equation(value: Json) -> EquationSpec:
    with _record(value) as key:
        return EquationSpec(
            name=key.required("name", _text),
            purpose=key.required("purpose", _one_of(PURPOSES)),
            kind=key.required("kind", _one_of(KINDS)),
            outcome=key.required("outcome", _text),
            columns=key.optional("columns", _list_of(_read_column), ()),
            upper_outcome=key.optional("upper_outcome", _text, None),
            lower_limit=key.optional("lower_limit", _read_limit, None),
            upper_limit=key.optional("upper_limit", _read_limit, None),
            offset=key.optional("offset", _text, None),
            levels=key.optional("levels", _list_of(_number), ()),
            cuts_by=key.optional("cuts_by", _read_factor, None),
            random_effect=key.optional("random_effect", _boolean, False),
            poisson=key.optional("poisson", _boolean, False),
            exposure=key.optional("exposure", _boolean, False),
            indicator=key.optional("indicator", _text, None),
            truncation=key.optional("truncation", _pair_of(_text), None),
            scale_columns=key.optional("scale_columns", _list_of(_read_column), ()),
            family=key.optional("family", _read_family, None),
            flexible=key.optional("flexible", _boolean, False),
        )


def _write_family(family: ResponseFamily) -> Json:
    return {
        "name": family.name,
        "link": family.link,
        "power": family.power,
        "dispersion": family.dispersion,
        "trials": family.trials,
    }


def _read_family(value: Json) -> ResponseFamily:
    with _record(value) as key:
        return ResponseFamily(
            name=key.required("name", _one_of({word: word for word in FAMILIES})),
            link=key.required("link", _one_of({word: word for word in LINKS})),
            power=key.optional("power", _number, 0.0),
            dispersion=key.optional("dispersion", _number, 1.0),
            trials=key.optional("trials", _read_limit, None),
        )


def _read_limit(value: Json) -> Limit:
    return value if isinstance(value, str) else _number(value)


def _write_column(column: Column) -> Json:
    return {"parts": [_write_part(part) for part in column.parts], "status": _word_for(column.status, STATUSES)}


def _read_column(value: Json) -> Column:
    with _record(value) as key:
        return Column(
            parts=key.optional("parts", _list_of(_read_part), ()),
            status=key.optional("status", _one_of(STATUSES), STATUSES["estimated"]),
        )


def _write_part(part: ColumnPart) -> Json:
    return {
        "variable": part.variable,
        "level": part.level,
        "operator": part.operator,
        "base": _word_for(part.base, BASE_MARKS),
    }


def _read_part(value: Json) -> ColumnPart:
    with _record(value) as key:
        return ColumnPart(
            variable=key.required("variable", _text),
            level=key.optional("level", _integer, None),
            operator=key.optional("operator", _text, ""),
            base=key.optional("base", _one_of(BASE_MARKS), BASE_MARKS[""]),
        )


def _write_factor(factor: Factor) -> Json:
    return {"source": factor.source, "levels": factor.levels}


def _read_factor(value: Json) -> Factor:
    with _record(value) as key:
        return Factor(source=key.required("source", _text), levels=key.required("levels", _list_of(_integer)))


def _write_quadrature(quadrature: Quadrature) -> Json:
    return {
        "points": quadrature.points,
        "trivariate_points": quadrature.trivariate_points,
        "effect_points": quadrature.effect_points,
        "adaptive": quadrature.adaptive,
    }


def _read_quadrature(value: Json) -> Quadrature:
    with _record(value) as key:
        return Quadrature(
            points=key.optional("points", _integer, 128),
            trivariate_points=key.optional("trivariate_points", _integer, 10),
            effect_points=key.optional("effect_points", _integer, 7),
            adaptive=key.optional("adaptive", _boolean, True),
        )


def _write_metric(metric: Metric) -> Json:
    return {"positions": metric.positions, "transforms": metric.transforms, "unreported": metric.unreported}


def _read_metric(value: Json) -> Metric:
    with _record(value) as key:
        return Metric(
            positions=key.required("positions", _list_of(_integer)),
            transforms=key.required("transforms", _list_of(_text)),
            unreported=key.optional("unreported", _list_of(_read_unreported), ()),
        )


def _read_unreported(value: Json) -> tuple[int, float]:
    place, number = of_type(value, list)
    return _integer(place), _number(number)


# JSON values, checked as they are read


class _Keys:
    """The keys of a JSON object that have not been read yet."""

    def __init__(self, value: Json) -> None:
        self.unread = dict(_object(value))

    def required(self, name: str, read: Reader[T]) -> T:
        if name not in self.unread:
            raise ValueError(f"{name!r} is absent")
        return read(self.unread.pop(name))

    def optional(self, name: str, read: Reader[T], default: T) -> T:
        value = self.unread.pop(name, None)
        return default if value is None else read(value)


@contextmanager
def _record(value: Json) -> Iterator[_Keys]:
    """A key that is left unread is an error: to skip a part of the model would give wrong predictions."""
    keys = _Keys(value)
    yield keys
    if keys.unread:
        raise LaterRelease(f"{next(iter(keys.unread))!r} is not known to this release")


def _object(value: Json) -> dict[str, Json]:
    return of_type(value, dict)


def _text(value: Json) -> str:
    return of_type(value, str)


def _boolean(value: Json) -> bool:
    return of_type(value, bool)


def _integer(value: Json) -> int:
    return of_type(value, int)


def _number(value: Json) -> float:
    return float(value) if type(value) is int else of_type(value, float)


def _number_or_missing(value: Json) -> float:
    return MISSING if value is None else _number(value)


def _list_of(read: Reader[T]) -> Reader[tuple[T, ...]]:
    return lambda value: tuple(read(item) for item in of_type(value, list))


def _pair_of(read: Reader[T]) -> Reader[tuple[T, T]]:
    def pair(value: Json) -> tuple[T, T]:
        first, second = _list_of(read)(value)
        return first, second

    return pair


def _one_of(words: Mapping[str, T]) -> Reader[T]:
    def read(value: Json) -> T:
        if _text(value) not in words:
            raise LaterRelease(f"{value!r} is not one of {tuple(words)}")
        return words[_text(value)]

    return read


def _word_for(meaning: T, words: Mapping[str, T]) -> str:
    return next(word for word, each in words.items() if each == meaning)
