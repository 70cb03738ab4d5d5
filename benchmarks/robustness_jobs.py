"""Run the default job on each of some data files, and write its newest forecasts beside them.

    python robustness_jobs.py HORIZON SUFFIX FILE...

It uses only the public interface, so that any release can run it.
"""

import sys
from pathlib import Path

from forecomb_db import Job, Store


def main(horizon: str, suffix: str, *files: str) -> None:
    with Store() as store:
        for file in map(Path, files):
            store.run(Job(file, horizon=int(horizon)), workers=1)
            store.read("latest_forecasts", job=file.stem).to_csv(file.with_suffix(suffix), index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
