"""One of two MPI ranks that run command after command. `warm.on_two_ranks` sends those."""

import json
import os
from pathlib import Path
import sys

from mpi4py import MPI

import adareg.cli
from pipeline_src.errors import logger

folder = Path(sys.argv[1])
rank = MPI.COMM_WORLD.rank
# Unlike a wait in MPI, one for a pipe takes no CPU.
for line in (folder / f"requests.{rank}").open():
    sys.argv[1:], streams = json.loads(line)
    for number, path in enumerate(streams, 1):
        os.dup2(stream := os.open(path, os.O_WRONLY | os.O_APPEND), number)
        os.close(stream)
    logger.handlers.clear()
    try:
        adareg.cli.main()
    except SystemExit as ending:
        sys.stdout.flush()
        codes = MPI.COMM_WORLD.gather(ending.code)
    if rank == 0:
        (folder / "codes").write_text(json.dumps(codes))
