"""Draw and check sequences of events."""

from collections import Counter

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.sequences.connections import pooled_connections
from tests.sequences.machine import JobLife


def check_sequences(url, count, *, first_seed, events, shrink=True, counts=None):
    """On an empty store. Raises with the events of a sequence that fails; else returns the `counts`."""
    counts = Counter() if counts is None else counts
    with pooled_connections(url) as pool:
        run_state_machine_as_test(
            seed(first_seed)(lambda: JobLife(url, pool, counts)),
            settings=settings(
                max_examples=count,
                stateful_step_count=events,
                deadline=None,
                database=None,
                report_multiple_bugs=False,
                suppress_health_check=list(HealthCheck),
                phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
            ),
        )
    return counts
