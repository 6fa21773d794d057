"""label language: several sets of labels, of which the dormant ones are kept as characteristics."""

from collections.abc import Mapping
from dataclasses import replace

from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Exclusive, Flag, Name, Optional, Trait, command


@command(
    "LAbel LANGuage",
    "List, change, add or delete the languages of the labels",
    Optional(Name()),
    options=[Flag("new"), Flag("copy"), Flag("REName"), Flag("delete"), Exclusive("new", "rename", "delete")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def label_language(session: Session, call: Call) -> None:
    data, name, task = session.data, call.arguments, call.which("new", "rename", "delete")
    languages = data.characteristics.get("_lang_list", "default").split()
    current = data.characteristics.get("_lang_c", "default")
    if call["copy"] and task != "new":
        raise StataError(198, "option copy requires option new")
    if name is None:
        if task:
            raise StataError(198, f"option {task} requires the name of a language")
        session.console.print(["", "Available languages:", *(f"        {one}" for one in sorted(languages))])
        session.console.print(["", f"Currently set is:  {current}"])
        session.r = Stored.of(k=len(languages), languages=" ".join(languages), language=current)
        return
    if task in ("new", "rename") and name in languages:
        raise StataError(110, f"language {name} already defined")
    if task in (None, "delete") and name not in languages:
        raise StataError(111, f"language {name} not defined")
    data = _put_away(data, current)
    if task == "delete":
        languages.remove(name)
        if not languages:
            raise StataError(198, f"{name} is the only language and may not be deleted")
        data, name = _taken_out(data, name), languages[0] if name == current else current
    elif task == "rename":
        data = _put_away(_taken_out(data, current), name)
        languages[languages.index(current)] = name
    elif task == "new":
        data = _put_away(data, name) if call["copy"] else data
        languages.append(name)
    data = _taken_out(data, name)
    stored = {**data.characteristics, "_lang_list": " ".join(languages), "_lang_c": name}
    session.data = replace(data, characteristics=stored, changed=True)


def _put_away(data: Dataset, language: str) -> Dataset:
    """The data with the labels in use also recorded as this language's."""
    variables = {
        name: replace(v, characteristics=_recorded(v.characteristics, language, v.label, v.value_label))
        for name, v in data.variables.items()
    }
    return replace(data, variables=variables, characteristics=_recorded(data.characteristics, language, data.label))


def _taken_out(data: Dataset, language: str) -> Dataset:
    """The data with this language's labels in use, and their record removed."""
    variables = {
        name: replace(
            v,
            label=v.characteristics.get(f"_lang_v_{language}", ""),
            value_label=v.characteristics.get(f"_lang_l_{language}", ""),
            characteristics=_recorded(v.characteristics, language),
        )
        for name, v in data.variables.items()
    }
    label = data.characteristics.get(f"_lang_v_{language}", "")
    return replace(data, variables=variables, label=label, characteristics=_recorded(data.characteristics, language))


def _recorded(stored: Mapping[str, str], language: str, label: str = "", value_label: str = "") -> dict[str, str]:
    merged = {**stored, f"_lang_v_{language}": label, f"_lang_l_{language}": value_label}
    return {name: text for name, text in merged.items() if text}
