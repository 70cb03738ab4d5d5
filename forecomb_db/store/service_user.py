"""PostgreSQL refuses to run as root. Under root, the embedded server runs as a system user without a login."""

import fcntl
import logging
import os
import pwd
import stat
import struct
import subprocess
from contextlib import suppress
from pathlib import Path

from forecomb_db.errors import ForecombError

NAME = "forecomb-db"
CREATION_LOCK = Path("/var/run/forecomb-db.lock")
log = logging.getLogger(__name__)

# Linux's binary form of an access control list: a version, then (tag, permissions, id) in rising order.
_ACL, _VERSION, _ENTRY = "system.posix_acl_access", struct.pack("<I", 2), struct.Struct("<HHI")
_OWNER, _USER, _GROUP, _MASK, _OTHER, _NO_ID = 1, 2, 4, 16, 32, 0xFFFFFFFF


def service_user() -> pwd.struct_passwd:
    with suppress(KeyError):
        return pwd.getpwnam(NAME)
    failure = ""
    try:
        # useradd looks for the name before it takes its own lock. So a second one would give the user another
        # number, while the first caller already runs under the old one.
        with open(os.open(CREATION_LOCK, os.O_WRONLY | os.O_CREAT, 0o600), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            for _ in range(3):
                with suppress(KeyError):
                    return pwd.getpwnam(NAME)
                failure = _add_user()
    except OSError as error:
        failure = str(error)
    raise ForecombError(
        f"PostgreSQL cannot run as root, and the system user {NAME!r} could not be made ({failure.strip()}). "
        "Run forecomb as an ordinary user, or name a server with --db."
    )


def _add_user() -> str:
    """Returns useradd's complaint, if any."""
    command = ["useradd", "--system", "--no-create-home", "--home-dir", "/", "--shell", "/bin/false", NAME]
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])
    return subprocess.run(command, capture_output=True, text=True, env={"PATH": path}).stderr


def let_through(user: pwd.struct_passwd, target: Path) -> None:
    """Let this one user pass through, but not list, the closed folders above `target`."""
    for folder in target.parents:
        found = folder.stat()
        if found.st_mode & stat.S_IXOTH or found.st_uid == user.pw_uid:
            continue
        try:
            _grant_search(folder, found.st_mode, user.pw_uid)
        except (OSError, AttributeError):
            log.warning(
                "%s has no access control lists, so every user may now pass through it (o+x).", folder
            )
            folder.chmod(found.st_mode | stat.S_IXOTH)


def _grant_search(folder: Path, mode: int, uid: int) -> None:
    if _ACL in os.listxattr(folder):
        entries = {
            (tag, who): rights for tag, rights, who in _ENTRY.iter_unpack(os.getxattr(folder, _ACL)[4:])
        }
    else:
        entries = {
            (_OWNER, _NO_ID): mode >> 6 & 7,
            (_GROUP, _NO_ID): mode >> 3 & 7,
            (_OTHER, _NO_ID): mode & 7,
        }
    entries[_USER, uid] = entries.get((_USER, uid), 0) | 1
    entries[_MASK, _NO_ID] = entries.get((_MASK, _NO_ID), entries[_GROUP, _NO_ID]) | 1
    packed = (_ENTRY.pack(tag, rights, who) for (tag, who), rights in sorted(entries.items()))
    os.setxattr(folder, _ACL, _VERSION + b"".join(packed))
