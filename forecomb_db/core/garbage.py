"""Python's collector of reference cycles, set for a process that is the product's own."""

import atexit
import gc

OBJECTS_BETWEEN_COLLECTIONS = 200_000


def collect_seldom() -> None:
    """Importing and compiling make millions of objects that stay, and each collection walks through them."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
