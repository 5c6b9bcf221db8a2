# Every result carries the identity of what made it. One that is not the config's is made again,
# whatever Snakemake's own records and the time stamps say.

from snakemake.exceptions import WorkflowError

from pipeline_src.plan.proof import Proofs
from pipeline_src.storage.files import lock

PROOFS = Proofs(PLAN)
WANTED = {}
SOLVING = ("mesh", "solve", "accept")


def proven(kind, pattern):
    """An input function that adds no input, but forces its job if the output is stale."""

    def check(wildcards):
        name, path = "".join(wildcards), f"{RESULTS}/{pattern.format(**wildcards)}"
        if workflow.is_main_process and path not in WANTED:
            WANTED[path] = kind, name
            if is_stale(path):
                logger.info(f"{path} was not made from the config, files and code as they are.")
                workflow.dag.forcefiles.add(path)
        return []

    return check


def is_stale(path):
    return os.path.exists(path) and not PROOFS.holds(*WANTED[path], path)


def receipt(kind):
    return lambda wildcards: PROOFS.receipt(kind, "".join(wildcards))


def unless_accepted(wildcards):
    """An outcome that is left over from another build may belong to other settings."""
    run, outcome = PLAN.run_file(wildcards.run), f"{RESULTS}/runs/{wildcards.run}/outcome.json"
    if workflow.is_main_process and os.path.exists(outcome):
        if not PROOFS.holds("run", wildcards.run, run):
            workflow.dag.forcefiles.add(outcome)
    return []


onstart:
    # Unlike Snakemake's own lock, this one ends with the process, so a kill leaves none behind.
    lock(Path(RESULTS) / ".lock")
    # What is about to be remade goes now. If a solve then fails, no old figure stands for it.
    for job in workflow.dag.needrun_jobs():
        if job.rule.name not in SOLVING and not workflow.touch:
            for output in job.output:
                Path(output).unlink(missing_ok=True)


onsuccess:
    # A job on a cluster reads the config anew when it starts, and any job reads the files.
    outputs = {output for job in workflow.dag.jobs for output in job.output}
    if stale := ", ".join(path for path in WANTED if path in outputs and is_stale(path)):
        if not workflow.touch:
            raise WorkflowError(
                f"The config, a file or the code changed during the build, so these are stale: "
                f"{stale}. Run the same command again."
            )
        logger.warning(f"Touching does not renew these, so the next build will: {stale}")
