"""Sources read into plain Python values, to compare with what was written."""

import math

from forecomb_db.job.source import SourceSpec
from forecomb_db.sources.notes import QueryNotes
from forecomb_db.sources.reader import read


def rows_of(reading):
    """Sorted (series, time, value); None is "no value", and midnight is left out of the time."""
    return sorted(
        (
            (
                " / ".join(batch.keys[series]),
                str(clock).removesuffix("T00:00:00"),
                None if math.isnan(v) else v,
            )
            for batch in reading.batches
            for series, clock, v in zip(batch.series, batch.periods.clock, batch.values.tolist(), strict=True)
        ),
        key=lambda row: row[:2],
    )


def read_all(since=None, watermark=None, notes=None, **keys):
    """With a limit and no notes, the source is first read whole to make them, as a first pull would."""
    if notes is None and (since or watermark):
        read_all(notes=(notes := QueryNotes()), **keys)
    with read(SourceSpec(**keys), store_url="", since=since, watermark=watermark, notes=notes) as reading:
        return reading, rows_of(reading)


def read_file(path, **keys):
    """The reading and its rows. The settings that it reports must give the same rows again."""
    reading, rows = read_all(file=str(path), **keys)
    assert read_all(file=str(path), **keys, **reading.settings)[1] == rows
    assert "\n" not in reading.note
    return reading, rows
