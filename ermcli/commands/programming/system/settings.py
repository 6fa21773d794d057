"""set, for the settings in Settings and for those that mean nothing here."""

from typing import Any

from ermcli.data.formats import format_value
from ermcli.errors import StataError, suggestion
from ermcli.interpreter.registry import heads
from ermcli.interpreter.session import Session
from ermcli.interpreter.settings import LINE_SIZES, Settings, available_processors
from ermcli.syntax import (
    CONFIDENCE,
    Call,
    Choice,
    Context,
    Flag,
    Format,
    Integer,
    Kind,
    Optional,
    Spelling,
    Text,
    command,
)
from ermcli.syntax.outline import leading_name


class OnOff(Choice):
    def __init__(self) -> None:
        super().__init__("on", "off")

    def bind(self, parsed: str, context: Context) -> bool:
        return parsed == "on"


class TableFormat(Format):
    def __init__(self, widest: int) -> None:
        self.widest = widest

    def bind(self, parsed: str, context: Context) -> str:
        if len(format_value(0.0, super().bind(parsed, context))) > self.widest:
            raise StataError(198, f"width too large: the format may be at most {self.widest} wide")
        return parsed


_KINDS: dict[str, Kind] = {
    "Level": CONFIDENCE,
    "cformat": Optional(TableFormat(9), ""),
    "pformat": Optional(TableFormat(5), ""),
    "sformat": Optional(TableFormat(8), ""),
    "showbaselevels": Optional(Choice("on", "off", "all"), ""),
    "showomitted": Optional(Choice("on", "off"), ""),
    "showemptycells": Optional(Choice("on", "off"), ""),
    "fvlabel": Optional(OnOff(), Settings.fvlabel),
    "fvwrap": Integer(-1),
    "fvwrapon": Choice("word", "width"),
    "lstretch": Optional(OnOff(), Settings.lstretch),
    "LInesize": Integer(*LINE_SIZES),
    "maxiter": Integer(0, 16_000),
    "iterlog": OnOff(),
    "dots": OnOff(),
    "Graphics": OnOff(),
    "SCHeme": Text(),
    "processors": Integer(1),
    "TYpe": Choice("float", "double"),
    "varabbrev": OnOff(),
    "Rmsg": OnOff(),
    "TRace": OnOff(),
    "emptycells": Choice("keep", "drop"),
    "OUtput": Choice("Proc", "Inform", "Error"),
}
# These govern Stata's memory, windows and network, and change no result.
_IRRELEVANT = """MOre MEMory MATsize maxvar max_memory min_memory niceness segmentsize autotabgraphs
    PAgesize LINEGap logtype LOGMsg scrollbufsize reventries varlabelpos TRACEDepth TRACEExpand TRACESep TRACEIndent
    TRACENumbered TRACEHilite printcolor copycolor checksum timeout1 timeout2 httpproxy httpproxyhost httpproxyport
    update_query update_prompt update_interval adosize VIRtual notifyuser playsnd doublebuffer fastscroll smoothfonts
    matastrict matalnum mataoptimize matafavor matacache matalibs matamofirst coeftabresults sortseed sortmethod
    sortrngstate maxdb max_preservemem searchdefault pinnable dockable locksplitters persistfv persistvtopic
    haverdir fredkey odbcmgr odbcdriver java_heapmax java_home python_exec python_userpath charset locale_ui
    excelxlsxlargefile collect_warn"""
_ONLY_DEFAULTS = {"dp": ("period",), "rng": ("default", "mt64"), "fvtrack": ("term",)}


class Setting(Kind):
    """`name value`, giving the name in full and its value; the name is "" for a setting that changes nothing here."""

    usage = "setting value"
    choices = tuple(map(Spelling, _KINDS))
    free_text = True

    def parse(self, text: str) -> tuple[str, Kind | None, Any]:
        word, value = leading_name(text)
        for declared, kind in _KINDS.items():
            if Spelling(declared).matches(word):
                return declared.lower(), kind, kind.parse(value)
        if value in _ONLY_DEFAULTS.get(word, ()) or any(Spelling(name).matches(word) for name in _IRRELEVANT.split()):
            return "", None, word
        if word in _ONLY_DEFAULTS:
            raise StataError(198, f"set {word} {value} is not supported; only {_ONLY_DEFAULTS[word][-1]} is")
        known = [*map(str.lower, _KINDS), *(spelling.full for spelling, _ in heads()["set"].subcommands)]
        raise StataError(199, f"set {word} is not supported{suggestion(word, known)}")

    def bind(self, parsed: tuple[str, Kind | None, Any], context: Context) -> tuple[str, Any]:
        name, kind, value = parsed
        return name, value if kind is None else kind.bind(value, context)


@command("set", "Change a setting", Setting(), options=[Flag("PERManently")])
def set_(session: Session, call: Call) -> None:
    name, value = call.arguments
    if not name:
        session.console.note(f"(set {value} has no effect in ermcli; skipped)")
        return
    if name == "output":
        session.console.quiet = value != "proc"
        return
    if name == "emptycells":
        name, value = "showemptycells", "off" if value == "drop" else ""
        if value:
            session.console.note("(tables will leave out empty cells, but e(b) keeps a zero for each, unlike Stata's)")
    if name == "processors":
        value = min(value, available_processors())
    setattr(session.settings, name, value)
    session.settings.linesize_set |= name == "linesize"
    if call["permanently"]:
        session.console.note(f"(ermcli keeps no preferences: {name} is set for this session only)")
