"""Which rows a model uses, and in which of them its outcome is observed."""

from collections.abc import Iterable, Sequence

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.specification.indicators import indicated_range, informative_rows, own_sample, truncated_rows
from ermcli.specification.request import ModelRequest
from ermcli.specification.specification import EquationSpec, Limit


def usable_rows(request: ModelRequest, sources: Sources) -> Mask:
    """A row needs all that the auxiliary equations use; and, if it is selected, all that the main equation uses.

    Where equations have samples of their own, it need only be in one of them, and be truncated from none.
    """
    if request.main.spec.indicator:
        return _in_some_equation(request, sources)
    main, *auxiliaries = request.equations
    needed = [source for equation in auxiliaries for source in (*equation.sources, equation.spec.outcome) if source]
    panel = [request.panel] if request.panel else []
    treatment = [request.treatment.source] if request.treatment else []
    usable = sources.complete([*needed, *panel])
    complete = sources.complete([*main.sources, *treatment])
    selected = selected_rows([equation.spec for equation in request.equations], sources)
    return usable & (~selected | (complete & outcome_known(main.spec, sources)))


def _in_some_equation(request: ModelRequest, sources: Sources) -> Mask:
    samples = [own_sample(equation.spec, equation.sources, sources) for equation in request.equations]
    usable = np.any(samples, axis=0) & sources.complete([request.panel] if request.panel else [])
    for equation, sample in zip(request.equations, samples, strict=True):
        if equation.spec.truncation:
            usable &= ~(sample & truncated_rows(equation.spec, sources))
    return usable


def observed_rows(spec: EquationSpec, needed: Iterable[str], sources: Sources, selected: Mask) -> Mask:
    """The rows of the estimation sample that inform an equation, whose index uses the variables `needed`."""
    if spec.indicator:
        return informative_rows(spec, needed, sources)
    return selected if spec.purpose == "outcome" else np.ones(sources.n_rows, dtype=bool)


def selected_rows(equations: Sequence[EquationSpec], sources: Sources) -> Mask:
    """Where the outcome is observed: by the selection indicator, or where a tobit selection is not censored."""
    selection = next((equation for equation in equations if equation.purpose == "selection"), None)
    if selection is None:
        return np.ones(sources.n_rows, dtype=bool)
    if not selection.outcome:
        return outcome_known(equations[0], sources)
    if selection.kind is OutcomeKind.PROBIT:
        return sources.variable(selection.outcome).values != 0
    lower, upper = outcome_range(selection, sources)
    return lower == upper


def outcome_known(equation: EquationSpec, sources: Sources) -> Mask:
    known = sources.complete([equation.outcome])
    return known | sources.complete([equation.upper_outcome]) if equation.upper_outcome else known


def outcome_range(equation: EquationSpec, sources: Sources) -> tuple[Floats, Floats]:
    """What each row says of a continuous outcome: equal ends are an exact value, and an infinite end no bound."""
    if equation.indicator:
        return indicated_range(equation, sources)
    lower = upper = sources.floats(equation.outcome)
    if equation.upper_outcome:
        upper = sources.floats(equation.upper_outcome)
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    if equation.lower_limit is None and equation.upper_limit is None:
        return lower, upper
    floor, ceiling = limits(equation, sources)
    below, above = lower <= floor, upper >= ceiling
    return (
        np.where(below, -np.inf, np.where(above, ceiling, lower)),
        np.where(below, floor, np.where(above, np.inf, upper)),
    )


def limits(equation: EquationSpec, sources: Sources) -> tuple[Floats, Floats]:
    """The censoring limits of each row; NaN where there is none."""
    return _limit(equation.lower_limit, equation, sources), _limit(equation.upper_limit, equation, sources)


def _limit(limit: Limit, equation: EquationSpec, sources: Sources) -> Floats:
    if isinstance(limit, str):
        return sources.floats(limit)
    if limit is not None and sources.variable(equation.outcome).type == "float":
        limit = float(np.float32(limit))  # so that a value stored at the limit counts as censored
    return np.broadcast_to(np.nan if limit is None else limit, sources.n_rows)


def check_sample(equations: Sequence[EquationSpec], sources: Sources, selected: Mask) -> None:
    if not sources.n_rows:
        between = [f" of {each.outcome} between its truncation points" for each in equations if each.truncation]
        raise StataError(2000, f"no observations{between[0] if between else ''}")
    for equation in equations:
        if equation.lower_limit is not None and equation.upper_limit is not None:
            floor, ceiling = limits(equation, sources)
            if (floor >= ceiling).any():
                raise StataError(198, f"the lower limit ll() of {equation.outcome} must be below its upper limit ul()")
        if equation.purpose == "selection":
            _check_selection(equation, sources, selected)


def _check_selection(equation: EquationSpec, sources: Sources, selected: Mask) -> None:
    if equation.outcome and equation.kind is OutcomeKind.PROBIT:
        values = sources.variable(equation.outcome).values
        if ((values != 0) & (values != 1)).any():
            raise StataError(450, f"{equation.outcome} is not a 0/1 variable, as a selection indicator must be")
    by = f" by {equation.outcome}" if equation.outcome else ""
    if selected.all():
        raise StataError(498, f"every observation is selected{by}, so selection cannot be modelled")
    if not selected.any():
        raise StataError(498, f"no observation is selected{by}")
