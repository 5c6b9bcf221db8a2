"""Has Snakemake remake each result whose identity is not the config's, and keep the others.

That holds whatever Snakemake's own records and the time stamps say.
"""

from collections.abc import Callable
from functools import cache
import os
from pathlib import Path
import sys
from typing import Any

from adareg.dolfinx_check import complaint_of_another_process
from adareg.settings.config import is_config
from adareg.workflow.handover import outcome_file
from adareg.workflow.internals import Internals, WorkflowError, ancient, logger
from adareg.workflow.local import speed_up
from adareg.workflow.plan import Plan
from adareg.workflow.proof import Proofs
from pipeline_src.storage.files import lock

type Inputs = Callable[[Any], list[str]]
"""An input function, which takes a job's wildcards."""
STALE = "was not made from the config, files and code as they are."
TRIED_AGAIN = "is solved again, as a function of yours failed in it."


class Freshness:
    """The input functions and the checks that do so, for a plan with a module's prefix."""

    def __init__(self, snakemake: Internals, plan: Plan) -> None:
        self._snakemake = snakemake
        self._plan = plan
        self._proofs = Proofs(plan)
        self._list_runs = cache(self._proofs.list_runs)
        self._wanted: dict[str, tuple[str, str]] = {}
        """The kind and the name of each result that the build has asked for, by its path."""
        self._configs_before = len(snakemake.files_of_directives())

    def _refuse_late_configs(self) -> None:
        """The plan is made as the rules are read, and cannot follow a later `configfile:`."""
        late = self._snakemake.files_of_directives()[self._configs_before :]
        if not self._snakemake.is_module and (path := next(filter(is_config, late), None)):
            logger.error(f"{path}: `configfile:` comes too late. Put it above `include:`.")
            sys.exit(2)

    def _is_stale(self, path: str) -> bool:
        return os.path.exists(path) and not self._proofs.holds(*self._wanted[path], path)

    def proven(self, kind: str, pattern: str) -> Inputs:
        """An input function that adds no input, but forces its job if the output is stale."""

        def check(wildcards: Any) -> list[str]:
            path = f"{self._plan.results}/{pattern.format(**wildcards)}"
            if self._snakemake.is_main_process and path not in self._wanted:
                if not self._wanted:
                    self._refuse_late_configs()
                    self._snakemake.around_the_jobs(self._before_the_build, self._after_the_build)
                self._wanted[path] = kind, "".join(wildcards)
                if kind == "run" and self._snakemake.executor not in ("", "dryrun", "touch"):
                    self._list_runs(self._plan.experiment_of[wildcards.run])
                if kind == "run":  # its rule differs between a cluster and one machine
                    other = "solve" if self._snakemake.has_rule("accept") else "accept"
                    self._snakemake.forget_if_made_by(other, path)
                if os.path.exists(path) and not self._proofs.can_stay(*self._wanted[path], path):
                    logger.info(f"{path} {STALE if self._is_stale(path) else TRIED_AGAIN}")
                    self._snakemake.force(path)
            return []

        return check

    def timeless(self, rules: str, inputs: Inputs) -> Inputs:
        """The inputs of these rules. One that is proven counts as old, however new it seems."""

        def marked(wildcards: Any) -> list[str]:
            patterns = (p for rule in rules.split() for p in self._snakemake.files_of_rule(rule))
            files = filter(os.path.exists, (pattern.format(**wildcards) for pattern in patterns))
            oldest = min(map(os.path.getmtime, files), default=float("inf"))

            def only_seems_new(unprefixed: str) -> bool:
                path = self._snakemake.prefixed(unprefixed)
                is_newer = os.path.exists(path) and os.path.getmtime(path) > oldest
                can_tell = self._snakemake.is_main_process
                return is_newer and can_tell and self._proofs.stored_can_stay(path)

            return [ancient(path) if only_seems_new(path) else path for path in inputs(wildcards)]

        return marked

    def receipt(self, kind: str) -> Callable[[Any], str]:
        """A parameter: the path of the receipt for a job's outputs."""
        return lambda wildcards: self._proofs.receipt(kind, "".join(wildcards))

    def unless_accepted(self, wildcards: Any) -> list[str]:
        """An input function that forces a solve whose outcome is left over from another build."""
        run = self._plan.run_file(wildcards.run)
        outcome = str(outcome_file(Path(run)))
        is_left_over = self._snakemake.is_main_process and os.path.exists(outcome)
        if is_left_over and not self._proofs.can_stay("run", wildcards.run, run):
            self._snakemake.force(outcome)
        return []

    def _before_the_build(self) -> None:
        # Unlike Snakemake's own lock, this one ends with the process, so a kill leaves none behind.
        lock(Path(self._plan.results) / ".lock")
        if self._snakemake.executor == "touch":
            return
        self._refuse_mixed_arrays()
        self._check_dolfinx()
        # What we are about to remake goes now. If a solve then fails, no old figure stands for it.
        derived = {path for path, (kind, _) in self._wanted.items() if kind not in ("mesh", "run")}
        for outputs, _, _ in self._snakemake.pending():
            if derived.intersection(outputs):
                for output in outputs:
                    Path(output).unlink(missing_ok=True)
        self._proofs.offer_solved(self._pending("run"))
        speed_up(self._snakemake)

    def _pending(self, kind: str) -> list[str]:
        """The names of the results of this kind that are about to be made."""
        paths = (path for outputs, _, _ in self._snakemake.pending() for path in outputs)
        wanted = (self._wanted[path] for path in paths if path in self._wanted)
        return [name for its_kind, name in wanted if its_kind == kind]

    def _refuse_mixed_arrays(self) -> None:
        """Slurm's plugin gives all jobs of an array the resources of the first."""
        if not any(rule == "all" or rule.endswith("solve") for rule in self._snakemake.array_rules):
            return
        if len({self._plan.runs[name].experiment.ranks for name in self._pending("run")}) > 1:
            logger.error(
                "Nothing was run, as the jobs of a Slurm array all get the same number of tasks, "
                "and these solves differ in their `ranks`. "
                "Leave out --slurm-array-jobs, or build one experiment at a time."
            )
            sys.exit(2)

    def _check_dolfinx(self) -> None:
        """Once, or every solve would fail with the same message."""
        if self._snakemake.deployment or not (self._pending("run") or self._pending("spectrum")):
            return
        if complaint := complaint_of_another_process():
            logger.error(f"Nothing was run. {complaint}")
            sys.exit(2)

    def _after_the_build(self) -> None:
        # A job on a cluster reads the config anew when it starts, and any job reads the files.
        self._proofs.forget()
        built = sorted(self._snakemake.outputs().intersection(self._wanted))
        if not (stale := ", ".join(filter(self._is_stale, built))):
            return
        if self._snakemake.executor != "touch":
            raise WorkflowError(
                "The config, a file or the code changed during the build, so these are stale: "
                f"{stale}. Run the same command again."
            )
        logger.warning(f"Touching does not renew these, so the next build will: {stale}")
