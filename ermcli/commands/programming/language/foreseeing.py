"""What a run would refuse or skip in a command that parses, as far as its text can tell."""

from dataclasses import replace

from ermcli.commands.framework.estimator import PREFIXES, EstimationCommand
from ermcli.commands.framework.reports import skipped_form
from ermcli.commands.output.plots.twoway import TypedPlots
from ermcli.commands.prefixes.survey import tabulate as survey_tabulate
from ermcli.commands.programming.language.by import by, bysort, check_repeatable
from ermcli.commands.programming.system.settings import Setting
from ermcli.data.expressions.evaluator import check_application
from ermcli.data.formats import check_format
from ermcli.errors import StataError
from ermcli.interpreter.macro_functions import function_syntax
from ermcli.interpreter.registry import named_command
from ermcli.syntax import Chosen, Clause, Command, Expression, Trait, parse_expression
from ermcli.syntax.clauses import parts_of
from ermcli.syntax.kinds import TypedFormat
from ermcli.syntax.nodes import Application, walk
from ermcli.syntax.outline import leading_name

UNKNOWN = "ǃ"  # a letter that no do-file uses, standing for a macro whose value only a run can tell


def check_functions_and_formats(parsed: object) -> None:
    """Those of a clause's arguments, qualifiers and options."""
    for expression in parts_of(parsed, Expression):
        for node in walk(expression.root):
            if isinstance(node, Application) and UNKNOWN not in node.function:
                # A macro may hold several arguments, with their commas.
                check_application(node.function, None if UNKNOWN in expression.text else len(node.arguments))
    for typed in parts_of(parsed, TypedFormat):
        if UNKNOWN not in typed:
            check_format(typed)


def check_computed_macro(mark: str, text: str) -> None:
    """The expression after "=", or the macro function after ":". Beside an unknown macro, it need not parse."""
    name = leading_name(text)[0]
    if mark == ":" and name and UNKNOWN not in name:
        function_syntax().choice.parse(name)
    try:
        parsed = function_syntax().parse(text) if mark == ":" else parse_expression(text)
    except StataError:
        if UNKNOWN not in text:
            raise
    else:
        check_functions_and_formats(parsed)


def as_prefixed(prefix: Command, command: Command) -> Command:
    """The declaration by which the prefix reads the command: svy has a tabulate of its own."""
    if (prefix.name, command.name) == ("svy", "tabulate"):
        return replace(command, syntax=survey_tabulate.SYNTAX, prefixes=("svy",))
    return command


def check_prefix(prefix: Command, options: Clause | None, command: Command, clause: Clause | None) -> None:
    """Refuse a command that may not follow the prefix. A clause is None if a macro kept it from being parsed."""
    is_estimator = isinstance(command, EstimationCommand)
    must_be_declared = Trait.OWN_INFERENCE in prefix.traits or (is_estimator and prefix.name in PREFIXES.split())
    if prefix in (by, bysort):
        check_repeatable(command, clause)
    elif Trait.RESAMPLES in prefix.traits and Trait.OWN_INFERENCE in command.traits:
        raise StataError(199, f"{command.name} may not be combined with {prefix.name}")
    elif must_be_declared and prefix.name not in command.prefixes:
        raise StataError(199, f"{command.name} is not supported by {prefix.name}")
    if Trait.OWN_INFERENCE in prefix.traits and clause:
        for name in filter(clause.given, ("vce", "robust", "cluster")):
            raise StataError(198, f"option {name} not allowed with the {prefix.name} prefix")
    is_forced = options is None or options.given("force")
    if clause and clause.weight and prefix.name in ("svy", "bootstrap", "bayesboot") and not is_forced:
        raise StataError(101, f"weights not allowed with {prefix.name}")


def check_replication_options(command: Command, clause: Clause) -> None:
    """Those inside vce(bootstrap) and vce(jackknife), which the prefix of that name reads."""
    vce = clause.parsed("vce") if isinstance(command, EstimationCommand) else None
    if isinstance(vce, Chosen) and vce.keyword in ("bootstrap", "jackknife"):
        named_command(vce.keyword).syntax.parse(vce.value.text)


def why_skipped(command: Command, clause: Clause) -> str | None:
    """The finding about a command that a run would pass over with a note."""
    arguments = clause.arguments
    if Trait.SKIPPED in command.traits:
        return f"{command.name} will be skipped"
    if isinstance(command.syntax.arguments, Setting) and not arguments[0]:
        return f"set {arguments[2]} will be skipped"
    reason = arguments.not_drawn if isinstance(arguments, TypedPlots) else skipped_form(clause)
    return f"{command.name} will be skipped: {reason.splitlines()[0]}" if reason else None
