"""Draw many sequences of arrivals, revisions, withdrawals, job edits, single stages and kills, and check each.

    python -m benchmarks.sequences [--sequences 2000] [--seed 1]

`tests/sequences` has the events and what must hold after them. A failure prints its sequence. Stopped by
Ctrl-C or SIGTERM, it says how many had held.
"""

import argparse
import logging
import signal
import time
from collections import Counter
from contextlib import suppress

from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.migrate import upgrade
from tests.conftest import administer, temporary_home
from tests.sequences.search import check_sequences


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sequences", type=int, default=2000)
    parser.add_argument("--events", type=int, default=5, help="the most in a sequence")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--shrink", action="store_true", help="cut a failing sequence down, which takes minutes"
    )
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.getLogger("forecomb_db").setLevel(logging.ERROR)
    with temporary_home() as home:
        server = EmbeddedServer(home)
        server.acquire()
        administer(server.url, "alter system set fsync = off", "select pg_reload_conf()")
        upgrade(server.url)
        started, counts = time.monotonic(), Counter[str]()
        keys = {"first_seed": options.seed, "events": options.events, "shrink": options.shrink}
        try:
            with suppress(KeyboardInterrupt):
                check_sequences(server.url, options.sequences, counts=counts, **keys)
        finally:
            seconds = time.monotonic() - started
            print(f"{counts['sequences']:,} sequences with {counts['runs']:,} runs held, in {seconds:.0f} s.")
            server.release()


if __name__ == "__main__":
    main()
