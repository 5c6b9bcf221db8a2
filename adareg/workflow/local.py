"""What makes hundreds of short jobs quick on one machine. None of it applies to a cluster."""

import atexit
import os
import secrets
import socket
import subprocess
import sys

from adareg.launch import ONE_THREAD
from adareg.workflow import fork_client
from adareg.workflow.internals import Internals

LEAST_JOBS_TO_FORK = 5
"""With fewer jobs, the fork server would spend more on imports than it saves."""


def start_fork_server() -> None:
    """Serve the jobs that this process starts. If it is killed, the server's stdin closes."""
    if sys.platform != "linux" or any(name.startswith("PMI") for name in os.environ):
        return
    name = f"adareg-{secrets.token_hex(16)}"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{name}")  # it is no file, so a kill leaves nothing behind
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "adareg.cli.fork_server", str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,  # if it fails, the jobs run by themselves and say why
            pass_fds=[listener.fileno()],
            env=os.environ | ONE_THREAD,
        )
    os.environ[fork_client.ADDRESS] = name
    atexit.register(server.communicate)
    atexit.register(server.kill)


def speed_up(snakemake: Internals) -> None:
    """Start the jobs at once and as forks, as far as this build allows."""
    if snakemake.is_module or snakemake.executor != "local":
        return
    snakemake.lift_rate_limit()
    jobs = list(snakemake.pending())
    if snakemake.deployment or len(jobs) < LEAST_JOBS_TO_FORK or os.getenv("ADAREG_FORK") == "0":
        return
    # Snakemake cannot see a job's fork, so its benchmark takes the figures from the job's log.
    log = {benchmark: logs[-1] for _, logs, benchmark in jobs if logs}
    if snakemake.correct_benchmarks(lambda path: fork_client.usage_in(log.get(path, ""))):
        start_fork_server()
