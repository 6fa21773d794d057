"""What a bootstrap costs in fits, and what a second core gains: python benchmarks/resampling.py"""

import io

from harness import best_time, command_time, loaded, on_one_and_two, print_heading, print_row

from ermcli.interpreter.session import Session
from ermcli.render.console import Console

REPLICATIONS = 200
ROWS = 5_000
MOST_FITS = 150
LEAST_SPEEDUP = 1.7

MODEL = "eoprobit y x1 x2 x3 x4 x5, select(s = x1 x2 x3 x4 z_s)"


def binary_covariate() -> tuple[Session, str]:
    return loaded("trivariate", ROWS / 10_000), f"{MODEL} endogenous(d1 = x1 x2 x3 x4 z_d1, probit)"


def continuous_covariate() -> tuple[Session, str]:
    session = Session(Console(io.StringIO()))
    session.execute(
        f"""
        set seed 1
        drawnorm x1 x2 x3 x4 x5 z_s z_w, n({ROWS})
        matrix C = (1, .5, .4 \\ .5, 1, .3 \\ .4, .3, 1)
        drawnorm e_y e_s e_w, corr(C)
        generate w = .5 + .4*x1 + .2*x2 - .3*x3 + .3*x4 + .8*z_w + e_w
        generate s = .6 + .3*x1 + .3*x2 - .2*x3 + .2*x4 + .8*z_s + e_s > 0
        generate y = irecode(.5*x1 - .4*x2 + .3*x3 - .2*x4 + .4*x5 + .7*w + e_y, -.9, -.1, .6, 1.4) if s
        """
    )
    return session, f"{MODEL} endogenous(w = x1 x2 x3 x4 z_w)"


def measure(name: str, session: Session, command: str) -> None:
    bootstrap = f"{command} vce(bootstrap, reps({REPLICATIONS}) seed(1))"
    fit = command_time(session, command, threads=1, repeats=9)
    seconds = best_time(lambda: session.execute(bootstrap), 1)
    alone = session.current_estimates().V

    # A run this short may not start the workers; a longer one does, and they then wait for the next.
    session.execute(f"set processors 2\n{command} vce(bootstrap, reps({int(REPLICATIONS * max(1, 8 / seconds))}))")
    one, two = on_one_and_two(session, bootstrap, 5)
    assert session.e.scalar("N_reps") == REPLICATIONS and (alone == session.current_estimates().V).all()
    fits, speedup = one / fit, one / two
    print_row(
        name,
        f"{fit:.3f}",
        f"{one:.2f}",
        f"{fits:.0f} ({'met' if fits <= MOST_FITS else 'missed'})",
        f"{two:.2f}",
        f"{speedup:.2f} ({'met' if speedup >= LEAST_SPEEDUP else 'missed'})",
    )


def main() -> None:
    print(
        f"{REPLICATIONS} replications of eoprobit with selection on {ROWS:,} rows; elapsed seconds, best of several\n"
    )
    fits, speedup = f"in fits (at most {MOST_FITS})", f"speed-up (at least {LEAST_SPEEDUP})"
    print_heading("endogenous covariate", "one fit", "bootstrap, one core", fits, "two cores", speedup)
    measure("continuous", *continuous_covariate())
    measure("binary", *binary_covariate())


if __name__ == "__main__":
    main()
