"""vce(bootstrap) and vce(jackknife): the prefix of that name, with the options typed inside."""

from dataclasses import replace

from ermcli.commands.prefixes.resampling import bootstrap, jackknife
from ermcli.commands.prefixes.resampling.inner import Inner, with_options
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Syntax

_PREFIXES = {
    "bootstrap": (Syntax(options=bootstrap.OPTIONS), bootstrap.run_bootstrap),
    "jackknife": (Syntax(options=jackknife.OPTIONS), jackknife.run_jackknife),
}


def run_resampled(session: Session, call: Call) -> None:
    call.at_most_one("vce", "cluster")
    call.at_most_one("vce", "robust")
    prefix, typed = call["vce"]
    syntax, run = _PREFIXES[prefix]
    options = syntax.bind(syntax.parse(typed.text), session)

    whole = Inner.of(session, call.line, prefix)
    qualifiers = [f"[{text}]" if word == "weight" else f"{word} {text}" for word, text in whole.qualifiers.items()]
    others = [option.text for name, option in call.typed_options if name != "vce"]
    line = with_options(" ".join([whole.head, call.argument_text, *qualifiers]), others)
    plain = replace(session.parse(line), by=call.by, group=call.group)
    run(session, options, replace(Inner.of(session, line, prefix), call=plain), call.line)
