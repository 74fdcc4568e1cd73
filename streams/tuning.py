"""Settings of the interpreter for a process that folds in bulk."""

import gc


def collect_garbage_rarely() -> None:
    """The fold makes many objects and no cycles, so frequent collections would only walk the account cache."""
    gc.freeze()
    gc.set_threshold(200_000, 50, 100)
