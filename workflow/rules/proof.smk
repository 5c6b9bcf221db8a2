# Every result carries the identity of what made it. One that is not the config's is made again,
# and one that is stays, whatever Snakemake's own records and the time stamps say.

from snakemake.exceptions import WorkflowError

from adareg.workflow.proof import Proofs
from pipeline_src.storage.files import lock

PROOFS = Proofs(PLACED)
WANTED = {}


def proven(kind, pattern):
    """An input function that adds no input, but forces its job if the output is stale."""

    def check(wildcards):
        path = f"{PLACED.results}/{pattern.format(**wildcards)}"
        if workflow.is_main_process and path not in WANTED:
            if not WANTED:
                add_handlers()
            WANTED[path] = kind, "".join(wildcards)
            if is_stale(path):
                logger.info(f"{path} was not made from the config, files and code as they are.")
                workflow.dag.forcefiles.add(path)
        return []

    return check


def is_stale(path):
    return os.path.exists(path) and not PROOFS.holds(*WANTED[path], path)


def timeless(names, inputs):
    """The inputs of these rules. One that holds counts as old, however new it seems in a copy."""

    def marked(wildcards):
        own = [getattr(rules, name) for name in names.split()]
        files = [str(f).format(**wildcards) for rule in own for f in [*rule.output, rule.benchmark]]
        oldest = min(map(os.path.getmtime, filter(os.path.exists, files)), default=float("inf"))

        def only_seems_new(path):
            is_newer = os.path.exists(path) and os.path.getmtime(path) > oldest
            return workflow.is_main_process and is_newer and PROOFS.holds_stored(path)

        return [ancient(p) if only_seems_new(placed(p)) else p for p in inputs(wildcards)]

    return marked


def receipt(kind):
    return lambda wildcards: PROOFS.receipt(kind, "".join(wildcards))


def unless_accepted(wildcards):
    """An outcome that is left over from another build may belong to other settings."""
    run = PLACED.run_file(wildcards.run)
    outcome = os.path.join(os.path.dirname(run), "outcome.json")
    if workflow.is_main_process and os.path.exists(outcome):
        if not PROOFS.holds("run", wildcards.run, run):
            workflow.dag.forcefiles.add(outcome)
    return []


def before_the_build():
    # Unlike Snakemake's own lock, this one ends with the process, so a kill leaves none behind.
    lock(Path(PLACED.results) / ".lock")
    # What we are about to remake goes now. If a solve then fails, no old figure stands for it.
    for job in [] if workflow.touch else workflow.dag.needrun_jobs():
        is_ours = job.output and job.output[0] in WANTED
        if is_ours and WANTED[job.output[0]][0] not in ("mesh", "run"):
            for output in job.output:
                Path(output).unlink(missing_ok=True)


def after_the_build():
    # A job on a cluster reads the config anew when it starts, and any job reads the files.
    outputs = {output for job in workflow.dag.jobs for output in job.output}
    if stale := ", ".join(path for path in WANTED if path in outputs and is_stale(path)):
        if not workflow.touch:
            raise WorkflowError(
                f"The config, a file or the code changed during the build, so these are stale: "
                f"{stale}. Run the same command again."
            )
        logger.warning(f"Touching does not renew these, so the next build will: {stale}")


def add_handlers():
    """Beside the user's. Snakemake keeps one `onstart:` and one `onsuccess:`, and no module's."""
    users_start = workflow._onstart
    users_success = workflow._onsuccess

    def start(log):
        before_the_build()
        speed_up_local_jobs()
        users_start(log)

    def success(log):
        after_the_build()
        users_success(log)

    workflow._onstart = start
    workflow._onsuccess = success
