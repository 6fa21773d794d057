"""timer and sleep."""

import time
from dataclasses import dataclass

from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Integer, Optional, Trait, command

_NUMBER = Integer(1, 100)


@dataclass
class Timer:
    seconds: float = 0.0
    runs: int = 0
    started: float | None = None


class Timers(dict[int, Timer]):
    pass


@command("timer on", "Start a timer", _NUMBER, traits=Trait.CHANGES_SESSION)
def timer_on(session: Session, call: Call) -> None:
    session.state(Timers).setdefault(call.arguments, Timer()).started = time.perf_counter()


@command("timer off", "Stop a timer", _NUMBER, traits=Trait.CHANGES_SESSION)
def timer_off(session: Session, call: Call) -> None:
    timer = session.state(Timers).get(call.arguments)
    if timer is None or timer.started is None:
        raise StataError(198, f"timer {call.arguments} is not on")
    timer.seconds += time.perf_counter() - timer.started
    timer.runs, timer.started = timer.runs + 1, None


@command("timer clear", "Reset timers", Optional(_NUMBER), traits=Trait.CHANGES_SESSION)
def timer_clear(session: Session, call: Call) -> None:
    for number in _chosen(session, call):
        del session.state(Timers)[number]


@command("timer list", "Show timers, and leave their seconds in r(t#)", Optional(_NUMBER), traits=Trait.CHANGES_SESSION)
def timer_list(session: Session, call: Call) -> None:
    results: dict[str, float] = {}
    for number in _chosen(session, call):
        timer = session.state(Timers)[number]
        if timer.runs:
            session.console.print(
                f"{number:4}: {timer.seconds:9.2f} / {timer.runs:8} = {timer.seconds / timer.runs:12.4f}"
            )
            results |= {f"t{number}": timer.seconds, f"nt{number}": timer.runs}
    session.r = Stored.of(**results)


def _chosen(session: Session, call: Call) -> list[int]:
    return sorted(number for number in session.state(Timers) if call.arguments in (None, number))


@command("sleep", "Wait for some milliseconds", Integer(0, 86_400_000))
def sleep(session: Session, call: Call) -> None:
    time.sleep(call.arguments / 1000)
