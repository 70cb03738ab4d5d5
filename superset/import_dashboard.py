"""Import the dashboard into Superset, connected to a store as its reader.

Run it where the `superset` command works. It needs only Python's standard library.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

DASHBOARD = Path(__file__).with_name("dashboard")


def write_bundle(path: Path, url: str) -> None:
    with ZipFile(path, "w", ZIP_DEFLATED) as bundle:
        for file in sorted(DASHBOARD.rglob("*.yaml")):
            text = file.read_text(encoding="utf-8")
            text = re.sub(r"(?m)^sqlalchemy_uri: .*", lambda _: f"sqlalchemy_uri: {json.dumps(url)}", text)
            bundle.writestr(f"forecomb/{file.relative_to(DASHBOARD).as_posix()}", text)


def without_password(url: str) -> str:
    """Superset takes this mark as a reason to ask for the password."""
    return re.sub(r"^(\w+://[^:/@]*):.*@", r"\1:XXXXXXXXXX@", url)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "url",
        nargs="?",
        default=os.environ.get("FORECOMB_READER_URL"),
        help="as `forecomb db add-reader` printed it; default: FORECOMB_READER_URL",
    )
    parser.add_argument("--username", default="admin", help="the Superset user who will own the dashboard")
    parser.add_argument(
        "--zip", type=Path, help="only write this file, without the password, to upload in Superset"
    )
    given = parser.parse_args()
    if not re.match(r"postgresql://[^:/@]+(:.*)?@[^/@]+/[^@]+$", given.url or ""):
        parser.error("give the reader's URL, as postgresql://USER:PASSWORD@HOST:PORT/DATABASE")
    if given.zip:
        write_bundle(given.zip, without_password(given.url))
        print(f"Wrote {given.zip}. In Superset, choose Dashboards, then Import.")
        return
    program = shutil.which(
        "superset", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    )
    if program is None:
        parser.error("there is no `superset` command here. Run this in Superset's environment, or use --zip")
    with tempfile.TemporaryDirectory() as folder:
        write_bundle(bundle := Path(folder) / "dashboard.zip", given.url)
        if status := subprocess.call(
            [program, "import-dashboards", "--path", bundle, "--username", given.username]
        ):
            sys.exit(status)
    print("Imported. The dashboard is at /superset/dashboard/forecomb/.")


if __name__ == "__main__":
    main()
