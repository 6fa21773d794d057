"""What makes a command an estimator: it stores its fit, shows it, and shows it again when typed alone."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, TypeAlias

from ermcli.arrays import Floats, Mask
from ermcli.commands.framework.display import REPORTING, display_options
from ermcli.commands.framework.multiway import with_multiway_notes
from ermcli.commands.framework.report import STANDARD, Presentation, show_estimates
from ermcli.commands.framework.stored import design_results
from ermcli.errors import NOT_CONVERGED, StataError
from ermcli.interpreter.dispatch import identify
from ermcli.interpreter.registry import find_command, heads, load, unknown_subcommand
from ermcli.interpreter.session import Session
from ermcli.parallel import serial_blas
from ermcli.postestimation.prediction import Predictions
from ermcli.specification.estimates import Estimates, Method
from ermcli.syntax import Call, Clause, Command, Flag, Kind, Option, Optional, Options, Text, Trait, command
from ermcli.syntax.options import flattened
from ermcli.syntax.outline import leading_name, outline

if TYPE_CHECKING:
    from ermcli.objectives.base import ObjectiveMaker

Fitter: TypeAlias = Callable[[Session, Call], Estimates]
# From the options as typed and the rows to fill, a label and a column for each prediction.
OwnPredictor: TypeAlias = Callable[[Session, Estimates, str, Mask], list[tuple[str, Floats]]]

WEIGHTS = "fweight pweight iweight"
PANEL_PREFIXES = "by bootstrap jackknife bayesboot statsby bayes collect"
PREFIXES = f"{PANEL_PREFIXES} rolling svy"
SURVEY = [  # how older commands spell the prefix
    Flag("svy", help="the same as the prefix svy:"),
    Option("SUBpop", Text(asis=True), help="with svy, the subpopulation"),
]


@dataclass(frozen=True, eq=False)
class EstimationCommand(Command):
    fitter: Fitter
    presentation: Presentation
    replay_options: frozenset[str]
    predictions: Predictions | None
    predictions_by_method: Mapping[Method, Predictions]
    objective: "ObjectiveMaker | None"  # its likelihood, if that is not the one of jointly normal errors
    predictor: OwnPredictor | None

    def estimate(self, session: Session, call: Call) -> Estimates:
        """Fit, showing only notes and the log. Nothing is stored: a prefix may have more to add."""
        with serial_blas():
            estimates = with_multiway_notes(self.fitter(session, call))
        designs = design_results(estimates.specification, session.data)
        estimates = estimates.updated(**designs, cmd=self.name, cmdline=call.line).identified()
        return estimates.updated(cmd=self.name.split()[0])  # e(cmd) leaves out a subcommand


def estimator(
    name: str,
    summary: str,
    arguments: Kind,
    *,
    options: Options,
    reporting: Options = (),
    presentation: Presentation = STANDARD,
    predictions: Predictions | None = None,
    predictions_by_method: Mapping[Method, Predictions] | None = None,
    weights: str = WEIGHTS,
    prefixes: str = PREFIXES,
    aliases: Iterable[str] = (),
    objective: "ObjectiveMaker | None" = None,
    predictor: OwnPredictor | None = None,
) -> Callable[[Fitter], EstimationCommand]:
    """Declare the decorated `fit(session, call)`.

    `reporting` are its own options that are also allowed on replay. `predictions` are what `predict` and `margins`
    offer after it, unless `predictions_by_method` has others for the method that was used. A `predictor`
    serves `predict` alone, where predictions are not formulas in the coefficients, as after matching.
    """
    shown = flattened([reporting, REPORTING])
    declare = command(
        name,
        summary,
        Optional(arguments),
        options=[options, reporting, REPORTING],
        if_in=True,
        weights=weights,
        prefixes=prefixes,
        aliases=aliases,
        traits=Trait.POSTS_ESTIMATES,
    )
    declared, replayed = declare(_run), frozenset(option.name for option in shown)
    plain = {field.name: getattr(declared, field.name) for field in fields(Command)}
    return lambda fit: EstimationCommand(
        **plain,
        fitter=fit,
        presentation=presentation,
        replay_options=replayed,
        predictions=predictions,
        predictions_by_method=predictions_by_method or {},
        objective=objective,
        predictor=predictor,
    )


def declaration_of(estimates: Estimates) -> EstimationCommand | None:
    """The estimator that made these estimates; None for posted results, margins and their like."""
    found = find_command(*estimates.estimator.command.partition(" ")[::2]) if estimates.estimator else None
    return found[0] if found and isinstance(found[0], EstimationCommand) else None


def declared_predictions(estimates: Estimates) -> Predictions | None:
    declared = declaration_of(estimates)
    if declared is None:
        return None
    if estimates.method is not None and estimates.method in declared.predictions_by_method:
        return declared.predictions_by_method[estimates.method]
    return declared.predictions


def replay(session: Session, estimates: Estimates, clause: Clause) -> None:
    """Show any estimates as their own command does, under the reporting options of `clause`."""
    declared = declaration_of(estimates)
    show_estimates(session, estimates, clause, declared.presentation if declared else STANDARD)


def replay_subcommand(session: Session, call: Call) -> None:
    """For a command such as teffects, whose estimators are its subcommands: typed alone, it shows their last fit."""
    name, estimates = call.command.name, session.estimates
    if call.arguments:
        raise unknown_subcommand(name, leading_name(call.arguments)[0] or call.arguments)
    declared = declaration_of(estimates) if estimates else None
    if estimates is None or declared is None or not declared.name.startswith(f"{name} "):
        raise StataError(301, f"last estimates not found: the last fit was not made by {name}")
    for option in set(call.options) - declared.replay_options:
        raise StataError(198, f"option {option} not allowed after {declared.name}")
    replay(session, estimates, call)


def finish(session: Session, call: Call, estimates: Estimates) -> None:
    """Store and show a new fit. One that did not converge then fails, unless the user limited the iterations."""
    session.estimates = estimates
    stalled = estimates.stored.scalar("converged") == 0
    if stalled:
        session.console.note("convergence not achieved")
    replay(session, estimates, call)
    if stalled and not call.given("iterate"):
        raise StataError(NOT_CONVERGED, "convergence not achieved")


def _run(session: Session, call: Call) -> None:
    assert isinstance(call.command, EstimationCommand)
    display_options(session, call)  # refuse a bad one before a long fit, not after
    if call.arguments is None:
        _run_replay(session, call, call.command)
    elif call.get("svy") and call.syntax.option_by_name["svy"] in SURVEY:  # suest has an option of its own by that name
        subpop = "".join(f", {option.text}" for name, option in call.typed_options if name == "subpop")
        session.run(f"svy{subpop}: {_line_without(session, call, 'svy', 'subpop')}")
    elif prefix := resampling_prefix(call):
        session.run_call(_as_prefixed(session, call, prefix))
    else:
        finish(session, call, call.command.estimate(session, call))


def resampling_prefix(call: Call) -> Command | None:
    """The prefix that the call's vce() names, as vce(bootstrap) does."""
    head = heads().get(call["vce"].keyword) if call.given("vce") else None
    named = load(head.alone) if head and head.alone else None
    return named if named and Trait.RESAMPLES in named.traits else None


def _as_prefixed(session: Session, call: Call, prefix: Command) -> Call:
    """`regress y x, vce(bootstrap, reps(9))` as the call `bootstrap, reps(9): regress y x`."""
    outer = prefix.bind(prefix.syntax.parse(call["vce"].value.text), session, call.line)
    line = _line_without(session, call, "vce")
    return replace(outer, inner=line, inner_call=replace(session.parse(line), by=call.by, group=call.group))


def _line_without(session: Session, call: Call, *options: str) -> str:
    rest = identify(session, call.line)[1].strip()
    parts = [call.line.removesuffix(rest).strip(), call.argument_text]
    parts += [f"[{text}]" if word == "weight" else f"{word} {text}" for word, text in outline(rest).qualifiers.items()]
    others = [option.text for name, option in call.typed_options if name not in options]
    return " ".join(parts) + (f", {' '.join(others)}" if others else "")


def _run_replay(session: Session, call: Call, asked: EstimationCommand) -> None:
    if call.condition or call.range or call.weight or call.by or set(call.options) - asked.replay_options:
        raise StataError(100, f"varlist required: {asked.name} alone only shows the last fit again")
    if session.estimates is None or not session.estimates.made_by(asked.name, *asked.presentation.also_replays):
        raise StataError(301, f"last estimates not found: the last fit was not made by {asked.name}")
    show_estimates(session, session.estimates, call, asked.presentation)
