"""A second process that compiles kernels into the cache while the session waits for input or compiles others.

Numba compiles one function at a time in a process, so only another process can use a second core. The two need no
agreement: files of the cache are replaced whole and carry checksums, and a kernel that both compile is written twice.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path


@contextmanager
def precompiler() -> Iterator[subprocess.Popen[bytes] | None]:
    """Start that process, and end it on leaving. If it cannot start, the session compiles what it needs by itself."""
    search_path = filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],  # -P: no module in the user's folder may stand in for ours
            env=os.environ | {"PYTHONPATH": os.pathsep.join(search_path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # so that Ctrl-C at the prompt leaves it alone
        )
    except OSError:
        yield None
        return
    with process:
        try:
            yield process
        finally:
            process.kill()


def _exit_with_session() -> None:
    """The session holds the other end of standard input, and the system closes that even if the session is killed."""
    os.read(0, 1)
    os._exit(0)


def compile_common_kernels() -> None:
    """Use each kernel that most models need. Those that a fit needs first are left to the session, or come late."""
    import numpy as np

    from ermcli.likelihood.error_maps import MapStep, substitute
    from ermcli.likelihood.likelihood import Likelihood
    from ermcli.likelihood.start import neutral_start
    from ermcli.model.layout import EquationShape, OutcomeKind, ParameterLayout
    from ermcli.model.model import Equation, Model
    from ermcli.normal import notice
    from ermcli.normal.rectangle import log_rectangle

    if not notice.is_cached:
        return

    # Rectangles in three dimensions.
    log_rectangle(np.zeros((3, 1)), np.ones((3, 1)), (np.eye(3) + 1) / 2, order=2)

    # Half of the test of normality, which a session's first fit ends with. The session compiles the other half.
    substitute(MapStep.empty(np.arange(1), 0, order=2), True, 2, np.zeros((1, 0)), np.zeros((1, 1, 0)))

    # A probit with a random effect.
    shape = EquationShape(OutcomeKind.PROBIT, 1, constant=True, n_levels=2)
    rows = np.arange(8)
    probit = Model(ParameterLayout((shape,)), (Equation((np.ones(8),), level=rows % 2),), n_rows=8)
    panels = replace(probit, layout=ParameterLayout((replace(shape, random_effect=True),)), panel=rows // 2)
    Likelihood(panels).evaluate(neutral_start(panels))

    # The flexible error, against which fits are tested for normality.
    flexible, phi = Likelihood(probit).with_flexible([0], neutral_start(probit))
    flexible.evaluate(phi)

    # A rectangle in two dimensions, far enough out to be in the tails.
    log_rectangle(np.full((2, 1), 9.0), np.full((2, 1), 10.0), np.eye(2), order=2)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_session, daemon=True).start()
    compile_common_kernels()
