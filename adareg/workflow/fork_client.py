"""Handing a job of the workflow to its fork server, which has imported the libraries already."""

from contextlib import suppress
import json
import os
import re
import signal
import socket
import struct
import sys

ADDRESS = "ADAREG_FORK_SERVER"
"""The variable that names the server's socket. Only a local build sets it."""
OWN_JOB = "ADAREG_OWN_JOB"
"""Our own rules set this. A fork would ignore the umask, limits and files of any other."""
USAGE = "This job took {} MB at its peak, and {} s of CPU"
READ_ON_IMPORT = ("PYTHON", "LD_", "PMI", "MPL", "MATPLOTLIB", "XDG_", "OMP_NUM", "OPENBLAS_NUM")
"""How the variables begin that a fork can no longer follow."""


def setting() -> list[object]:
    """What has to be the same in the job and in the server."""
    variables = {name: text for name, text in os.environ.items() if name.startswith(READ_ON_IMPORT)}
    return [os.path.realpath(sys.prefix), os.path.realpath(__file__), variables]


def is_own(connection: socket.socket) -> bool:
    """True if the other end belongs to this user."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _, user, _ = struct.unpack("iII", credentials)
    return bool(user == os.geteuid())


def usage_in(log: str) -> tuple[float, float] | None:
    """The megabytes and seconds that a delegated job wrote at the end of its log."""
    with suppress(OSError), open(log, errors="replace") as lines:
        if found := re.search(USAGE.format(r"(\d+)", r"([\d.]+)") + "$", lines.read()):
            return float(found[1]), float(found[2])
    return None


def delegated() -> int | None:
    """The exit code of this command, run in a fork. None if this process has to run it itself."""
    if not (os.environ.get(ADDRESS) and os.environ.get(OWN_JOB) and sys.argv[1:]):
        return None
    request = {
        "setting": setting(),
        "argv": sys.argv,
        "orig_argv": sys.orig_argv,
        "folder": os.getcwd(),
        "environment": dict(os.environ),
    }
    with socket.socket(socket.AF_UNIX) as server, server.makefile("rb") as replies:
        try:
            server.connect(f"\0{os.environ[ADDRESS]}")
            if not is_own(server):
                return None
            socket.send_fds(server, [b"\0"], [0, 1, 2])
            server.sendall(json.dumps(request).encode() + b"\n")
            if not replies.readline():
                return None
        except OSError:
            return None
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the fork, which answers it
        ending = replies.readline()
    if not ending:
        print("adareg: the fork server was killed. Run the same command again.", file=sys.stderr)
        return 1
    code, megabytes, seconds = json.loads(ending)
    if code < 0:
        print(f"adareg: ended by {signal.Signals(-code).name}.", file=sys.stderr)
    print(USAGE.format(round(megabytes), round(seconds, 2)), file=sys.stderr)
    return int(128 - code if code < 0 else code)
