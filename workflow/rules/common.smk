import json
import os
import re
import sys
from pathlib import Path

from snakemake.logging import logger

from pipeline_src.cli.launch import PREPARED
from pipeline_src.errors import InputError
from pipeline_src.plan import Plan
from pipeline_src.storage.provenance import digest

ROOT = Path(workflow.basedir)
ENVIRONMENT = str(ROOT / "environment.yml")

# The config is read here, not by `configfile:`, which would merge a user's file into the paper's
# and lose the line numbers.
try:
    PLAN = Plan.load(
        workflow.config_settings.configfiles or [ROOT / "config" / "config.yaml"],
        workflow.config_settings.config,
        ROOT / "requirements.lock",
    )
except InputError as error:
    print(f"The config has a problem, so nothing was run.\n{error}", file=sys.stderr)
    sys.exit(2)

RESULTS = PLAN.results
LOGS = f"{RESULTS}/logs"

# Jobs call the `adareg` that belongs to this Snakemake, even if its environment is not active.
os.environ.update(PATH=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
os.environ.update(PREPARED | os.environ)

# Captions are plain text, so all that reStructuredText could take for markup is escaped.
config["captions"] = {
    name: re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(figure.settings.caption.split()))
    for name, figure in PLAN.figures.items()
}


wildcard_constraints:
    mesh="[^/]+",
    run="[^/]+",
    figure="[^/]+",


def doubling(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def planned_run(wildcards):
    return PLAN.runs[wildcards.run]


def planned_figure(wildcards):
    return PLAN.figures[wildcards.figure]


def solve_resource(short, other):
    """By the size of the run, and doubling with each retry."""
    return lambda w, attempt: (short if planned_run(w).is_short else other) * 2 ** (attempt - 1)


def long_first(priority):
    """So that short jobs fill the end, and no core waits for a long one."""
    return lambda wildcards: priority + (0 if planned_run(wildcards).is_short else 2)


def sharing(kind, experiments):
    """A group of this kind for these experiments alone, so that no other's failure holds it up."""
    name = f"{kind}-{digest(experiments)[:6]}"
    workflow.parent_groupids[name] = kind  # `--group-components` of the kind applies to it
    return name


def launcher(wildcards):
    """What starts a solve's ranks on any nodes; without one, they share a machine."""
    if workflow.is_main_process and getattr(workflow.executor_plugin, "name", "") == "slurm":
        # The job reads this file again on its node, and inherits the variable.
        os.environ.setdefault("ADAREG_MPI", "srun --mpi=pmi2")
    return os.environ.get("ADAREG_MPI") if planned_run(wildcards).experiment.ranks > 1 else None


def solve_threads(wildcards):
    ranks = 1 if launcher(wildcards) else planned_run(wildcards).experiment.ranks
    if workflow.is_main_process and ranks > (cores := workflow.resource_settings.cores or ranks):
        logger.warning(f"{wildcards.run} asks for {ranks} ranks, but --cores allows {cores}.")
    return ranks


def solve_command(wildcards, threads, resources):
    if launcher(wildcards):
        return f"{resources.mpi} -n {resources.tasks} adareg solve"
    return f"adareg solve --ranks {threads}"


def if_launched(resource):
    return lambda w, attempt: resource(w, attempt) if launcher(w) else None


def stopped_arguments(wildcards):
    stopped = f"{RESULTS}/runs/{wildcards.run}/stopped.nc"
    return ["--stopped", stopped] if planned_run(wildcards).experiment.keep_stopped else []
