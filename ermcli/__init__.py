"""An interpreter for Stata's extended regression models."""

from typing import TYPE_CHECKING, Any

from ermcli.errors import StataError

__all__ = ["Session", "StataError"]

if TYPE_CHECKING:
    from ermcli.api import Session
else:

    def __getattr__(name: str) -> Any:
        """Session loads pandas, so it is imported on first use and the command line does not wait for it."""
        if name != "Session":
            raise AttributeError(f"module 'ermcli' has no attribute {name!r}")
        from ermcli.api import Session

        return Session


def load_ipython_extension(shell: Any) -> None:
    """What `%load_ext ermcli` calls."""
    from ermcli.notebook import StataMagic

    shell.register_magic_function(StataMagic(shell.user_ns).stata, "line_cell")
