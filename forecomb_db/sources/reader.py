"""Opens any source as batches of (series, time, value)."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from forecomb_db.job.source import ReadingSpec
from forecomb_db.sources.batch import Reading
from forecomb_db.sources.notes import QueryNotes


@contextmanager
def read(
    spec: ReadingSpec,
    *,
    store_url: str,
    since: datetime | None = None,
    watermark: str | None = None,
    notes: QueryNotes | None = None,
    unless: str | None = None,
) -> Iterator[Reading]:
    """Open a source. Its batches must be taken inside the block, and may raise as they are.

    A query or table gives at least the rows with a period from `since` on, and those changed at or after
    `watermark`. It gives more where the warehouse cannot compare exactly, and every row without the `notes`
    of an earlier read. If its digest is `unless`, SourceUnchanged is raised. A file or a frame gives every row.
    """
    if spec.file is not None:
        from forecomb_db.sources.files import read_file

        yield read_file(spec, spec.file)
    elif spec.frame is not None:
        from forecomb_db.sources.frames import read_frame

        yield read_frame(spec.frame, spec)
    else:
        from forecomb_db.sources.queries import read_query

        with read_query(spec, store_url, since, watermark, notes, unless) as reading:
            yield reading
