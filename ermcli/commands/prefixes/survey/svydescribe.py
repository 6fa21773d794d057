"""svydescribe."""

import numpy as np

from ermcli.commands.prefixes.survey.settings import SurveySettings
from ermcli.data.dataset import Variable
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.render.descriptive.survey_table import stage_lines
from ermcli.render.numbers import count_text
from ermcli.results import Stored
from ermcli.syntax import Call, Flag, Integer, NewVarname, Option, Trait, Varlist, command
from ermcli.wording import plain_number


@command(
    "SVYDEScribe",
    "Describe the strata and units of the survey design",
    Varlist(min=0),
    options=[
        Option("stage", Integer(1), default=1, help="which stage"),
        Flag("single", help="only the strata with one unit"),
        Option("GENerate", NewVarname(), help="mark the rows of those strata"),
    ],
    if_in=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def svydescribe(session: Session, call: Call) -> None:
    """With variables, only the rows in which none of them is missing count."""
    data, settings, number = session.data, SurveySettings.required(session.data), call["stage"]
    if number > len(settings.stages):
        raise StataError(198, f"option stage(): the design has {len(settings.stages)} stages")
    rows = session.rows(call) & settings.complete(data)
    for name in call.arguments:
        rows &= ~data[name].missing()
    if not rows.any():
        raise StataError(2000, "no observations")
    stage, name = settings.design(data, rows).stages[number - 1], settings.stages[number - 1].strata
    sizes, row_stratum = np.bincount(stage.unit), stage.stratum[stage.unit]
    labels = data[name].values[rows][Groups.of([row_stratum]).firsts] if name else np.arange(1, len(stage.sizes) + 1)

    strata = [
        (label if isinstance(label, str) else plain_number(label), sizes[stage.stratum == stratum])
        for stratum, label in enumerate(labels)
        if stage.sizes[stratum] == 1 or not call["single"]
    ]
    session.console.print(stage_lines(number, strata, (count_text(len(labels)), sizes)))
    if call["generate"]:
        marks = np.full(data.n_rows, np.nan)
        marks[rows] = stage.sizes[row_stratum] == 1
        session.data = data.with_variables(Variable.of(call["generate"].name, coded(marks), "byte"))
    counts = {"N": rows.sum(), "N_units": len(sizes), "N_strata": len(labels), "N_single": (stage.sizes == 1).sum()}
    session.r = Stored.of(**counts, min=sizes.min(), mean=sizes.mean(), max=sizes.max())
