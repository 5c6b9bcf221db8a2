"""All that the workflow takes from Snakemake beyond the language of its rules.

Snakemake has no public way to force a stale result to be remade, or to act around all jobs.
The tests of this module fail if a release of Snakemake changes what is used here.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from inspect import signature
from operator import attrgetter
from pathlib import Path
from pkgutil import resolve_name
import re
from typing import Any

import snakemake
from snakemake.exceptions import WorkflowError
from snakemake.io import IOFile, ancient
from snakemake.logging import logger

__all__ = ["Internals", "WorkflowError", "ancient", "logger"]

TESTED = "9.27"
"""The minor version of Snakemake that this module is known to work with."""
SCHEDULER = "snakemake.scheduling.job_scheduler"
OF_WORKFLOW = (
    "config_settings.config",
    "config_settings.configfiles",
    "configfiles",
    "current_basedir.get_path_or_uri",
    "default_target",
    "deployment_settings.deployment_method",
    "executor_plugin",
    "is_main_process",
    "modifier.is_main_snakefile",
    "modifier.path_modifier.replace_prefix",
    "parent_groupids",
    "remote_exec",
    "resource_settings.cores",
    "resource_settings.nodes",
    "sourcecache.get_path",
    "storage_settings.default_storage_provider",
)
OF_CLASSES = (
    f"{SCHEDULER}:JobScheduler.schedule",
    "snakemake.dag:DAG.needrun_jobs",
    "snakemake.dag:DAG.jobs",
    "snakemake.workflow:Workflow.dag",
    "snakemake.workflow:Workflow.persistence",
    "snakemake.workflow:Workflow.dryrun",
)
"""These two list what a newer Snakemake has to have."""


def _lacking(workflow: Any, rules: Any) -> str | None:
    """The first of the internals that this Snakemake does not have."""
    for name in (*OF_WORKFLOW, *OF_CLASSES):
        try:
            resolve_name(name) if name in OF_CLASSES else attrgetter(name)(workflow)
        except (AttributeError, ImportError):
            return name.rpartition(":")[2]
    if not hasattr(rules, "has"):
        return "rules.has"
    if "forcefiles" not in signature(resolve_name("snakemake.dag:DAG")).parameters:
        return "forcefiles"
    return None


def _check_version(workflow: Any, rules: Any) -> None:
    found = snakemake.__version__
    if found.startswith(f"{TESTED}."):
        return
    version, tested = (tuple(map(int, re.findall(r"\d+", text)[:2])) for text in (found, TESTED))
    remedy = f"To install the tested one, run: pip install 'snakemake=={TESTED}.*'"
    if version[0] != tested[0] or version < tested:
        raise WorkflowError(f"adareg needs Snakemake {TESTED} or a later {tested[0]}.x. {remedy}")
    if lacking := _lacking(workflow, rules):
        raise WorkflowError(f"Snakemake {found} has no `{lacking}`, which adareg needs. {remedy}")
    if workflow.is_main_process:
        logger.warning(f"adareg is not tested with Snakemake {found}, but should work. {remedy}")


class Internals:
    """The objects `workflow` and `rules` of a Snakefile, taken while it is being read."""

    def __init__(self, workflow: Any, rules: Any) -> None:
        _check_version(workflow, rules)
        self._workflow = workflow
        self._rules = rules
        self._folder = workflow.current_basedir
        self.folder = Path(self._folder.get_path_or_uri(secret_free=True))
        """That of the file which is being read."""
        self.is_module: bool = not workflow.modifier.is_main_snakefile()
        self.prefixed: Callable[[str], str] = workflow.modifier.path_modifier.replace_prefix
        """Puts a module's prefix before a path, as Snakemake does for inputs, outputs and logs."""
        self.is_main_process: bool = workflow.is_main_process
        self.deployment = set(map(str, workflow.deployment_settings.deployment_method))
        self.has_storage_provider = bool(workflow.storage_settings.default_storage_provider)
        self.cores: int | None = workflow.resource_settings.cores
        self.is_on_cluster = workflow.remote_exec or workflow.resource_settings.nodes is not None
        """The executor is not known yet. But only a cluster needs a value for `--jobs`."""
        self.given_files: list[Path] = list(workflow.config_settings.configfiles)
        self.given_config: dict[str, Any] = workflow.config_settings.config
        self.read_files: list[str] = workflow.configfiles
        """Those of `--configfile` and of every `configfile:` so far."""

    def files_of_directives(self) -> list[Path]:
        """Those that a `configfile:` has named so far."""
        return list(map(Path, self.read_files[len(self.given_files) :]))

    def local_copy(self, name: str) -> str:
        """The path of a file that is named relative to `folder`, which may be a URL."""
        return str(self._workflow.sourcecache.get_path(self._folder.join(name)))

    @property
    def executor(self) -> str:
        """The name of what runs the jobs, such as `local`, `touch` or `slurm`."""
        plugin = self._workflow.executor_plugin
        return str(plugin.name) if plugin else ""

    @property
    def array_rules(self) -> list[str]:
        """The rules whose jobs Slurm's plugin is to submit as arrays, or `all`."""
        given = getattr(self._workflow.executor_settings, "array_jobs", None) or ""
        return re.findall(r"[^\s,;]+", given)

    def has_rule(self, name: str) -> bool:
        """True if this workflow has such a rule so far."""
        return bool(self._rules.has(name))

    def default_to(self, rule: str) -> None:
        """Make a rule the default target, unless there is one already."""
        self._workflow.default_target = self._workflow.default_target or rule

    def files_of_rule(self, name: str) -> list[str]:
        """The patterns of a rule's outputs and of its benchmark, if there is such a rule."""
        if not self.has_rule(name):
            return []
        rule = getattr(self._rules, name)
        benchmarks = [rule.benchmark] if rule.rule.benchmark else []
        return list(map(str, [*rule.output, *benchmarks]))

    def add_group(self, name: str, kind: str) -> None:
        """Make `--group-components` for the group `kind` apply to this group too."""
        self._workflow.parent_groupids[name] = kind

    def force(self, path: str) -> None:
        """Have this file made again. It has to be called while the jobs are being planned."""
        self._workflow.dag.forcefiles.add(path)

    def forget_if_made_by(self, rule: str, path: str) -> None:
        """Drop Snakemake's record of this file, if a rule whose name ends like this made it."""
        records = self._workflow.persistence
        if (records.rule(IOFile(path)) or "").endswith(rule):
            records.cleanup_metadata(IOFile(path))

    def outputs(self) -> set[str]:
        """The outputs of all planned jobs, whether they have to run or not."""
        return {output for job in self._workflow.dag.jobs for output in job.output}

    def pending(self) -> Iterator[tuple[list[str], list[str], str | None]]:
        """The outputs, the logs and the benchmark of each job that is about to run."""
        for job in self._workflow.dag.needrun_jobs():
            yield list(job.output), list(job.log), job.benchmark

    def around_the_jobs(self, before: Callable[[], None], after: Callable[[], None]) -> None:
        """Call one before the first job of a real build, and one after the last if all succeed.

        Handlers cannot do that: Snakemake keeps no module's, and `--no-hooks` skips them all.
        """
        JobScheduler = import_module(SCHEDULER).JobScheduler
        schedule = JobScheduler.schedule

        def scheduled(scheduler: Any) -> bool:
            if scheduler.workflow is not self._workflow or self._workflow.dryrun:
                return bool(schedule(scheduler))
            before()
            if succeeded := schedule(scheduler):
                after()
            return bool(succeeded)

        JobScheduler.schedule = scheduled

    def lift_rate_limit(self) -> None:
        """Drop the limit on submissions, if it is there. It costs a timer for each job."""
        scheduler: Any = getattr(self._workflow, "scheduler", None)
        if hasattr(scheduler, "job_rate_limiter"):
            scheduler.job_rate_limiter = None

    def correct_benchmarks(self, usage: Callable[[str], tuple[float, float] | None]) -> bool:
        """Give each benchmark file these megabytes and CPU seconds. False if that is impossible."""
        benchmark: Any = import_module("snakemake.benchmark")
        if not (write := getattr(benchmark, "write_benchmark_records", None)):
            return False

        def write_corrected(records: list[Any], path: str, *others: Any) -> None:
            if used := usage(path):
                for record in records:
                    record.max_rss, record.cpu_time = used
                    record.cpu_usage = 100 * record.cpu_time
                    record.data_collected = True
                    for unknown in ("max_vms", "max_uss", "max_pss", "io_in", "io_out"):
                        setattr(record, unknown, None)
            write(records, path, *others)

        benchmark.write_benchmark_records = write_corrected
        return True
