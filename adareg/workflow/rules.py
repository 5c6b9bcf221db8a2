"""The one module that the workflow's rules import."""

from collections.abc import Callable, Container, Iterable, Mapping
import json
import os
from pathlib import Path
import re
import shutil
import sys
from typing import Any, NoReturn

from adareg.launch import PREPARED
from adareg.settings.config import is_config
from adareg.settings.validation import Model, suggestion
from adareg.storage.provenance import PACKAGE, digest, file_digest
from adareg.workflow.fork_client import OWN_JOB
from adareg.workflow.freshness import Freshness
from adareg.workflow.handover import outcome_file
from adareg.workflow.internals import Internals, WorkflowError, logger
from adareg.workflow.plan import Plan
from pipeline_src.errors import InputError
from pipeline_src.run.startup import srun

NO_STORAGE = (
    "Nothing was run, as adareg cannot use a default storage provider. It keeps checkpoints and "
    "receipts beside its results. Leave that option out, and put `results` on a shared file system."
)
OLD_RULES = (
    "the kind `table` needs newer rules than this folder has, so nothing was run. "
    "Run `adareg init` on an empty folder, and copy its Snakefile, workflow/ and profiles/."
)


def _read_plan(snakemake: Internals, config: Mapping[str, Any]) -> Plan:
    """Snakemake's own `config` has no line numbers, so the files are read again."""
    root = snakemake.folder.parents[1]
    lock = root / "requirements.lock"
    default = root / "config" / "config.yaml"
    try:
        if not snakemake.is_module:
            files = [*filter(is_config, snakemake.files_of_directives()), *snakemake.given_files]
            return Plan.load(files, snakemake.given_config, lock, default)
        if config:
            return Plan.of_module(config, snakemake.read_files, lock)
        return Plan.load([default], {}, lock)
    except InputError as error:
        print(f"The config has a problem, so nothing was run.\n{error}", file=sys.stderr)
        sys.exit(2)


def _prepare_jobs(snakemake: Internals, environment: str) -> None:
    """Set the variables that the jobs inherit."""
    if "conda" in snakemake.deployment:
        # The jobs' libraries are not those of this process, so identities name their environment.
        os.environ["ADAREG_ENVIRONMENT"] = file_digest(snakemake.local_copy(environment))
        os.environ["ADAREG_PACKAGE"] = str(PACKAGE)
    # Jobs call the `adareg` that belongs to this Snakemake, even if its environment is not active.
    # As a module, it leaves alone what other rules find on the path, where it can.
    own = os.path.dirname(sys.executable)
    if snakemake.is_module and not shutil.which("adareg"):
        os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), own])
    elif shutil.which("adareg") != os.path.join(own, "adareg"):
        os.environ["PATH"] = os.pathsep.join([own, *os.get_exec_path()])
    if not snakemake.is_module:
        os.environ.update(PREPARED | os.environ)


class Build(Freshness):
    """What the rules look up.

    It takes the Snakefile's own objects, its conda environment, and the kinds of figure for which
    its rule `orders` makes a table. With `for_manuscripts`, the rules pass a figure's settings to
    its table, and make numbers.tex. Those of earlier releases do not.
    """

    def __init__(
        self,
        workflow: Any,
        rules: Any,
        config: dict,
        conda: str,
        orders_for: Container[str] = (),
        for_manuscripts: bool = False,
    ) -> None:
        snakemake = Internals(workflow, rules)
        if snakemake.has_storage_provider:
            print(NO_STORAGE, file=sys.stderr)
            sys.exit(2)
        _prepare_jobs(snakemake, conda)
        self.default_to = snakemake.default_to
        self.is_on_cluster = snakemake.is_on_cluster
        self.plan = _read_plan(snakemake, config)
        """The plan with the paths that inputs, outputs and logs take."""
        figures = self.plan.figures
        self.plan.with_orders = [n for n in figures if figures[n].settings.kind in orders_for]
        self.plan.for_manuscripts = for_manuscripts
        if not for_manuscripts and (
            tables := [n for n in figures if not figures[n].settings.is_drawn]
        ):
            print(f"figures.{tables[0]}: {OLD_RULES}", file=sys.stderr)
            sys.exit(2)
        results = os.path.normpath(snakemake.prefixed(f"{self.plan.results}/"))
        self.placed = self.plan.moved_to(results)
        """The same with a module's prefix, which any other path needs from us."""
        super().__init__(snakemake, self.placed)

    def targets(self) -> list[str]:
        """The experiments that can have a rule of their name."""
        return [name for name in self.plan.experiments if not self._snakemake.has_rule(name)]

    def run_files(self, experiment: str) -> list[Any]:
        """The run files of an experiment, as inputs for a rule of your own.

        Without that experiment, only building the rule fails. It may be for another config.
        """

        def refuse(wildcards: Any) -> NoReturn:
            remedy = suggestion(experiment, self.plan.experiments)
            raise WorkflowError(f"run_files: there is no experiment `{experiment}`. {remedy}")

        if experiment not in self.plan.experiments:
            return [refuse]
        return list(map(self.placed.run_file, self.plan.experiments[experiment]))

    def page_contents(self) -> str:
        """What `adareg page` takes."""
        return json.dumps(self.plan.contents(self.plan.default_experiments))

    def caption(self, wildcards: Any) -> str:
        """A figure's caption, with all escaped that reStructuredText could take for markup."""
        text = " ".join(self.plan.figures[wildcards.figure].caption.split())
        return re.sub(r"([^\w\s]|_)", r"\\\1", text)

    def group(self, kind: str, experiments: Iterable[str]) -> str:
        """A group of this kind for these experiments alone, so that no other can hold it up."""
        name = f"{kind}-{digest([self.placed.results, *experiments])[:6]}"
        self._snakemake.add_group(name, kind)
        return name

    def launcher(self, wildcards: Any) -> str | None:
        """What starts a solve's ranks on any nodes. Without one, they share a machine."""
        if self._snakemake.is_main_process and self._snakemake.executor == "slurm":
            # The job reads the rules again on its node, and inherits the variable.
            os.environ.setdefault("ADAREG_MPI", srun())
        is_parallel = self.plan.runs[wildcards.run].experiment.ranks > 1
        return os.environ.get("ADAREG_MPI") if is_parallel else None

    def solve_threads(self, wildcards: Any) -> int:
        """The cores that a solve takes on the job's own machine."""
        ranks = 1 if self.launcher(wildcards) else self.plan.runs[wildcards.run].experiment.ranks
        if self._snakemake.is_main_process and ranks > (cores := self._snakemake.cores or ranks):
            logger.warning(f"{wildcards.run} asks for {ranks} ranks, but --cores allows {cores}.")
        return ranks

    def solve_command(self, wildcards: Any, threads: int, resources: Any) -> str:
        """The start of a solve's command line."""
        if self.launcher(wildcards):
            return f"{resources.mpi} -n {resources.tasks} adareg solve"
        return f"{OWN_JOB}=1 adareg solve --ranks {threads}"

    def solve_files(self, wildcards: Any) -> list[str]:
        """The options that say where a solve puts its run."""
        run = self.placed.run_file(wildcards.run)
        options = ["--output", run, "--stopped-output", self.placed.stopped_file(wildcards.run)]
        if self.is_on_cluster:
            return [*options, "--outcome", str(outcome_file(Path(run)))]
        keeps = self.plan.runs[wildcards.run].experiment.keep_stopped
        return [*options, "--accept", "stopped" if keeps else "converged"]

    @staticmethod
    def to_echo(settings: Model) -> str:
        """The settings as text that a shell's `echo` writes in UTF-8, whatever the locale."""
        return os.fsdecode(settings.to_json().encode(errors="surrogateescape"))

    def if_launched(self, resource: Callable[[Any, int], int]) -> Callable[..., int | None]:
        """A resource that a solve has only with a launcher."""
        return lambda w, attempt: resource(w, attempt) if self.launcher(w) else None
