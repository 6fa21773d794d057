"""svyset."""

from dataclasses import replace

from ermcli.commands.prefixes.survey.settings import JACKKNIFE, PREFIX, REPLICATE_WEIGHTS, ROWS, TITLES, SurveySettings
from ermcli.data.dataset import Dataset
from ermcli.data.varlists import variable_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Choice,
    Clause,
    Context,
    Either,
    Flag,
    Integer,
    Kind,
    Numlist,
    Option,
    Optional,
    Real,
    Syntax,
    Trait,
    Varlist,
    Varname,
    command,
    nodes,
)
from ermcli.syntax.outline import split_at_separator

METHODS = Choice("LINEARized", "JACKknife", "brr", "BOOTstrap")
_REPLICATES = Varlist(min=2, numeric=True)
_JACKKNIFE = Syntax(
    _REPLICATES,
    options=[
        Option("MULTiplier", Numlist(0)),
        Option("STRatum", Numlist(integer=True)),
        Option("Fpc", Numlist(0)),
        Flag("reset"),
    ],
)
_STAGE = Syntax(
    Optional(Either(Choice(ROWS), Varname())),
    weights="pweight iweight",
    options=[
        Option("psu", Varname(), help="the sampling unit, as older do-files name it"),
        Option("STRata", Varname(), help="this stage's strata"),
        Option("fpc", Varname(numeric=True), help="this stage's sampling rate, or number of units in the population"),
        Option("POSTStrata", Varname(), help="groups whose sizes in the population are known"),
        Option("POSTWeight", Varname(numeric=True), help="those sizes"),
        Option("BRRweight", _REPLICATES, help="balanced repeated replicate weights"),
        Option("fay", Real(0, 2), help="Fay's adjustment of them"),
        Option("BSRweight", _REPLICATES, help="bootstrap replicate weights"),
        Option("bsn", Integer(1), help="the number of samples averaged in each"),
        Option("JKRweight", _JACKKNIFE, help="jackknife replicate weights"),
        Option("vce", METHODS, help="the default variance estimator"),
        Option("dof", Real(0, exclusive=True), help="the design's degrees of freedom"),
        Flag("mse", help="centre replicates on the full sample's estimate"),
        Option("SINGLEunit", Choice("MISsing", "CERtainty", "SCAled", "CENtered"), help="strata with one unit"),
        Flag("clear", help="forget the settings"),
        Flag("noclear", help="change only what is typed"),
    ],
)
_PLAIN = ("poststrata", "postweight", "brrweight", "fay", "bsrweight", "bsn", "vce", "dof", "singleunit")


class Stages(Kind):
    usage = "[psu] [weight] [, options] [|| ssu [, options]] ..."

    def parse(self, text: str) -> list[Clause]:
        return list(map(_STAGE.parse, split_at_separator("||", text))) if text.strip() else []

    def bind(self, parsed: list[Clause], context: Context) -> list[Clause]:
        return [_STAGE.bind(clause, context) for clause in parsed]


@command("svyset", "Declare the survey design", Stages(), raw=True, traits=Trait.CHANGES_DATA)
def svyset(session: Session, call: Call) -> None:
    data, clauses = session.data, call.arguments
    if clauses:
        values = _typed(session, clauses)
        if any(clause["noclear"] for clause in clauses):
            values = _over_earlier(SurveySettings.of(data), values)
        if ("poststrata" in values) != ("postweight" in values):
            raise StataError(198, "options poststrata() and postweight() must be given together")
        if values or not clauses[0]["clear"]:
            defaults = {"version": "2", "stages": "1", "su1": ROWS, "vce": "linearized", "singleunit": "missing"}
            values = defaults | values
        for jackknife in filter(None, (clause["jkrweight"] for clause in clauses)):
            data = _with_characteristics(data, jackknife)
        others = {name: text for name, text in data.characteristics.items() if not name.startswith(PREFIX)}
        characteristics = others | {PREFIX + name: text for name, text in values.items()}
        session.data = replace(data, characteristics=characteristics, changed=True)
    settings = SurveySettings.of(session.data)
    session.console.print(
        ["", *_lines(settings)] if settings.values else [] if clauses else "no survey characteristics are set"
    )
    session.r = Stored.of(**{name: text for name, text in settings.values.items() if name != "version"})
    session.r = session.r.updated(stages=len(settings.stages) if settings.values else None)


def _typed(session: Session, clauses: list[Clause]) -> dict[str, str]:
    values: dict[str, str] = {}
    for number, clause in enumerate(clauses, start=1):
        if clause.arguments and clause["psu"]:
            raise StataError(198, "the sampling unit is named twice: option psu() not allowed")
        unit = clause.arguments or clause["psu"]
        if number < len(clauses) and unit in (None, ROWS):
            raise StataError(198, "only the last stage may sample observations (_n)")
        for name, variable in (("su", unit), ("strata", clause["strata"]), ("fpc", clause["fpc"])):
            values |= {f"{name}{number}": variable, "stages": str(number)} if variable else {}
        values |= {name: _text(clause[name]) for name in _PLAIN if clause.given(name)}
        values |= {"mse": "mse"} if clause["mse"] else {}
        if clause.weight:
            if not isinstance(root := clause.weight.expression.root, nodes.Identifier):
                raise StataError(198, "svyset takes one variable as the weight, not an expression")
            values |= {"wtype": clause.weight.type, "wvar": variable_name(session.data, root.name)}
        if jackknife := clause["jkrweight"]:
            values["jkrweight"] = _text(jackknife.arguments)
    if values.get("fay") == "1":
        raise StataError(198, "option fay() may not be 1")
    return values


def _over_earlier(earlier: SurveySettings, typed: dict[str, str]) -> dict[str, str]:
    """Under noclear, later stages stay, unless the last one typed now samples observations."""
    last = typed.get("stages", "1")
    count = int(last) if typed.get(f"su{last}") == ROWS else max(int(last), len(earlier.stages))
    return {**earlier.values, **typed, "stages": str(count)}


def _with_characteristics(data: Dataset, jackknife: Clause) -> Dataset:
    """As in Stata, a weight keeps its multiplier, stratum and fpc from one svyset to the next, unless `reset`."""
    variables = [data[name] for name in jackknife.arguments]
    kept = [
        {
            name: text
            for name, text in each.characteristics.items()
            if not (jackknife["reset"] and name.startswith(JACKKNIFE))
        }
        for each in variables
    ]
    for option in filter(jackknife.given, ("multiplier", "stratum", "fpc")):
        numbers, count = jackknife[option], len(variables)
        if len(numbers) not in (1, count):
            raise StataError(198, f"option {option}() takes one number, or one for each of the {count} replicates")
        for own, number in zip(kept, numbers * (count // len(numbers)), strict=True):
            own[JACKKNIFE + option] = _text(number)
    return data.with_variables(*(replace(each, characteristics=own) for each, own in zip(variables, kept, strict=True)))


def _text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_text, value))
    return f"{value:.17g}" if isinstance(value, float) else str(value)


def _abridged(varlist: str) -> str:
    names = varlist.split()
    return f"{names[0]} .. {names[-1]}" if len(names) > 2 else varlist


def _lines(settings: SurveySettings) -> list[str]:
    entries = [
        ("Sampling weights" if settings["wtype"] != "iweight" else "Importance weights", settings["wvar"] or "<none>"),
        ("VCE", settings["vce"]),
        ("MSE", "on" if settings["mse"] else ""),
        *((f"{TITLES[method]} weights", _abridged(settings[name])) for method, name in REPLICATE_WEIGHTS.items()),
        ("Fay's adjustment", settings["fay"]),
        ("Poststrata", settings["poststrata"]),
        ("Post. pop. sizes", settings["postweight"]),
        ("Design df", settings["dof"]),
        ("Single unit", settings["singleunit"]),
    ]
    for number, stage in enumerate(settings.stages, start=1):
        entries.append((f"Strata {number}", stage.strata or "<one>"))
        entries.append((f"Sampling unit {number}", "<observations>" if stage.unit == ROWS else stage.unit))
        entries.append((f"FPC {number}", stage.fpc or "<zero>"))
    width = max(len(label) for label, text in entries if text)
    return [f"{label:>{width}}: {text}" for label, text in entries if text]
