"""The jumps of control that are not errors."""


class Jump(Exception):
    """Passes through commands without undoing them."""


class NextPass(Jump):
    """`continue`."""


class LeaveLoop(Jump):
    """`continue, break`."""


class Exit(Jump):
    """Leaves the innermost program or do-file; with `everything`, the interpreter."""

    def __init__(self, everything: bool = False, discards_data: bool = False) -> None:
        super().__init__()
        self.everything, self.discards_data = everything, discards_data
