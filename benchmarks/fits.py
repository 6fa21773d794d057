"""Time each workload's whole command, and check its log likelihood: python benchmarks/fits.py [NAME ...]

A round takes the best of three runs, in yardsticks measured just before and after it. The middle one of three rounds is
reported, since a shared machine has slow spells. It fails if a log likelihood is off, or a time on two
threads misses its target.
"""

import argparse
import sys

from harness import WORKLOADS, command_time, data_file, loaded, on_one_and_two, print_heading, print_row, yardstick
from peers import run_peer

XTREG = "xtreg y x1 x2 x3 x4 x5, fe vce(cluster id)"


def timed_round(session, command: str) -> tuple[float, float, float]:
    """The seconds on one thread and on two, and those of a yardstick."""
    before, times = yardstick(), on_one_and_two(session, command)
    return *times, (before + yardstick()) / 2


def measure(name: str, with_peers: bool) -> list[str]:
    """Print one row, and return what it misses."""
    workload, session = WORKLOADS[name], loaded(name)
    rounds = [timed_round(session, workload["command"]) for _ in range(3)]
    one, two, unit = sorted(rounds, key=lambda times: times[1] / times[2])[1]
    logliks = {"ermcli": session.e.scalar("ll")}
    peer, ratio = "none", ""
    if "peer" in workload:
        seconds, source = workload["peer_yardsticks"] * unit, "recorded"
        if with_peers and (measured := run_peer(name, data_file(name))):
            (seconds, logliks["the peer"]), source = measured, "run here"
        peer, ratio = f"{workload['peer']}: {seconds:.2f} s, {source}", f"{seconds / two:.0f}"
    target = workload["target_yardsticks"]
    print_row(
        name, f"{logliks['ermcli']:.3f}", f"{one:.3f} s", f"{two:.3f} s", f"{two / unit:.2f}", target, peer, ratio
    )
    wrong = [who for who, loglik in logliks.items() if abs(loglik - workload["ll"]) > workload["ll_tolerance"]]
    misses = [f"{name}: {who} has log likelihood {logliks[who]}, not {workload['ll']}" for who in wrong]
    return misses + [f"{name}: slower than its target"] * (two / unit > target)


def measure_xtreg() -> list[str]:
    """xtreg, fe with clusters, on the data of `absorb`. Its target is the time of that workload's reghdfe."""
    session = loaded("absorb")
    session.execute("xtset id")
    commands = {"xtreg": XTREG, "reghdfe": WORKLOADS["absorb"]["command"]}
    seconds = dict.fromkeys(commands, float("inf"))
    for name in [*commands] * 5:  # they take turns, so that a busy spell of the machine slows both
        seconds[name] = min(seconds[name], command_time(session, commands[name], repeats=1))
    print(f"\nOn the data of absorb, xtreg, fe takes {seconds['xtreg']:.3f} s and reghdfe {seconds['reghdfe']:.3f} s.")
    return ["absorb: xtreg, fe is slower than reghdfe"] * (seconds["xtreg"] > seconds["reghdfe"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(WORKLOADS))
    parser.add_argument("--no-peers", action="store_true", help="use the recorded figures of every peer")
    arguments = parser.parse_args()
    print(f"One yardstick is about {yardstick():.3f} s. Recorded peers' times are scaled by it.\n")
    print_heading(
        "workload", "log likelihood", "1 thread", "2 threads", "yardsticks", "target", "peer", "times as fast"
    )
    misses = [miss for name in arguments.names or WORKLOADS for miss in measure(name, not arguments.no_peers)]
    misses += measure_xtreg() if "absorb" in (arguments.names or WORKLOADS) else []
    print("", *misses or ["Every target holds."], sep="\n")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
