import json
import os
import re
import shutil
import sys
from pathlib import Path

from snakemake.logging import logger

from adareg.launch import PREPARED
from pipeline_src.errors import InputError
from adareg.workflow.plan import Plan
from adareg.storage.provenance import PACKAGE, digest, file_digest

IS_MODULE = not workflow.modifier.is_main_snakefile()
ROOT = Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parent.parent
ENVIRONMENT = "../envs/adareg.yaml"

if "conda" in map(str, workflow.deployment_settings.deployment_method):
    # The jobs' libraries are not those of this process, so identities name their environment.
    os.environ.update(
        ADAREG_ENVIRONMENT=file_digest(workflow.source_path(ENVIRONMENT)),
        ADAREG_PACKAGE=str(PACKAGE),
    )

# Jobs call the `adareg` that belongs to this Snakemake, even if its environment is not active.
# As a module, it leaves alone what other rules find on the path, where it can.
if IS_MODULE and not shutil.which("adareg"):
    os.environ.update(PATH=os.pathsep.join([*os.get_exec_path(), os.path.dirname(sys.executable)]))
elif shutil.which("adareg") != str(Path(sys.executable).with_name("adareg")):
    os.environ.update(PATH=os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()]))
if not IS_MODULE:
    os.environ.update(PREPARED | os.environ)

# The config is read here, not by `configfile:`, which would merge a user's file into the paper's
# and lose the line numbers.
try:
    if IS_MODULE and config:
        PLAN = Plan.of_module(config, workflow.configfiles, ROOT / "requirements.lock")
    else:
        PLAN = Plan.load(
            [] if IS_MODULE else workflow.config_settings.configfiles,
            {} if IS_MODULE else workflow.config_settings.config,
            ROOT / "requirements.lock",
            default=ROOT / "config" / "config.yaml",
        )
except InputError as error:
    print(f"The config has a problem, so nothing was run.\n{error}", file=sys.stderr)
    sys.exit(2)

RESULTS = PLAN.results
LOGS = f"{RESULTS}/logs"

# Snakemake puts a module's prefix before inputs, outputs and logs. Any other path needs it from us.
placed = workflow.modifier.path_modifier.replace_prefix
PLACED = PLAN.moved_to(os.path.normpath(placed(f"{RESULTS}/")))


wildcard_constraints:
    mesh="[^/]+",
    run="[^/]+",
    figure="[^/]+",


def doubling(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def untracked(function):
    """A parameter whose change is no reason to rerun. Snakemake passes over any that takes `input`."""
    return lambda wildcards, input: function(wildcards)


def planned_run(wildcards):
    return PLAN.runs[wildcards.run]


def planned_figure(wildcards):
    return PLAN.figures[wildcards.figure]


def caption(wildcards):
    """It is plain text, so all that reStructuredText could take for markup is escaped."""
    text = " ".join(planned_figure(wildcards).settings.caption.split())
    return re.sub(r"([^\w\s]|_)", r"\\\1", text)


def solve_resource(short, other):
    """By the size of the run, and doubling with each retry."""
    return lambda w, attempt: (short if planned_run(w).is_short else other) * 2 ** (attempt - 1)


def long_first(priority):
    """So that short jobs fill the end, and no core waits for a long one."""
    return lambda wildcards: priority + (0 if planned_run(wildcards).is_short else 2)


def sharing(kind, experiments):
    """A group of this kind for these experiments alone, so that no other's failure holds it up."""
    name = f"{kind}-{digest([PLACED.results, *experiments])[:6]}"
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
    stopped = f"{PLACED.results}/runs/{wildcards.run}/stopped.nc"
    return ["--stopped", stopped] if planned_run(wildcards).experiment.keep_stopped else []
