"""Proofs that the results on disk were made from the config, files and code as they are now."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
import json
from pathlib import Path
from typing import Any

from adareg.storage import identity
from adareg.storage.opened_files import case_identity, content_digest, present_identity
from adareg.workflow.handover import held, is_foreign, offer, outcome_file
from adareg.workflow.plan import Plan
from pipeline_src.storage.files import write_text


class Proofs:
    """Compares the identities of stored results with those that a plan expects."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._run = cache(self._run_identity)
        self._content = cache(content_digest)

    def forget(self) -> None:
        """Look at the files and the code anew from now on."""
        for known in self._run, self._content, self._plan.file, identity.stage_identity:
            known.cache_clear()

    def _mesh(self, name: str) -> str:
        domain = self._plan.meshes[name]
        source = identity.mesh_source(domain, map(self._plan.file, domain.files))
        return identity.mesh_identity(domain, source)

    def _run_identity(self, name: str) -> str:
        run = self._plan.runs[name]
        data = list(map(self._plan.file, run.case.data_files))
        of_case = identity.run_identity(run.case, self._mesh(run.mesh), data)
        if not (folders := run.case.own_folders):
            return of_case
        return present_identity(of_case, self._stored(name), folders, self._content)

    def _stored(self, run: str) -> dict[str, Any]:
        return identity.stored_attributes(self._plan.run_file(run))

    def _spectrum(self, run: str) -> str:
        return identity.spectrum_identity(self._run(run), self._plan.runs[run].spectrum_iterations)

    def _named(self, run: str) -> identity.NamedRun:
        return run, self._run(run), self._plan.runs[run].swept

    def _summary(
        self, stage: str, settings: str, runs: Mapping[str, list[str]], spectra: list[str]
    ) -> str:
        named = {key: list(map(self._named, names)) for key, names in runs.items()}
        of_spectra = [self._spectrum(Path(path).stem) for path in spectra]
        return identity.summary_identity(stage, settings, named, of_spectra)

    def _expected(self, kind: str, name: str) -> str:
        plan = self._plan
        match kind:
            case "mesh":
                return self._mesh(name)
            case "run":
                return self._run(name)
            case "spectrum":
                return self._spectrum(name)
            case "video":
                return identity.summary_identity(
                    "plot", "video", {"": [(name, self._run(name), {})]}, []
                )
            case "figure":
                figure = plan.figures[name]
                return self._summary("plot", figure.spec, figure.runs, plan.figure_spectra(name))
            case "table":
                runs = plan.figures[name].runs if name else plan.default_runs
                return self._summary(
                    "report", f"table{plan.table_settings(name)}", runs, plan.spectrum_files(runs)
                )
            case "orders":
                settings = f"orders{plan.table_settings(name)}"
                spectra = plan.figure_spectra(name) if plan.for_manuscripts else []
                return self._summary("report", settings, plan.figures[name].runs, spectra)
            case "claims":
                spectra = plan.spectrum_files(plan.claimed)
                return self._summary("report", plan.claims_digest, plan.claimed, spectra)
        contents = json.dumps(plan.contents(plan.default_experiments))
        return identity.page_identity(contents, Path(plan.results))

    def list_runs(self, experiment: str) -> None:
        """Write down which runs the experiment has now, for `open_experiment`."""
        plan = self._plan
        names = plan.experiments[experiment]
        runs: dict[str, dict[str, Any]] = {}
        for run in names:
            runs[run] = {"identity": case_identity(self._run(run)), "swept": plan.runs[run].swept}
            # The rest of a new run's identity is not known yet, but that of a stale one is.
            if plan.runs[run].case.own_folders:
                stored = self._stored(run).get("identity")
                runs[run]["stale"] = None if stored == self._run(run) else stored
        text = json.dumps(runs, indent=1) + "\n"
        path = Path(plan.results) / "experiments" / f"{experiment}.json"
        if not path.is_file() or path.read_bytes() != text.encode():
            write_text(path, text)

    def offer_solved(self, runs: Iterable[str]) -> None:
        """Offer each of these runs a file of its own case that lies under another name."""
        plan = self._plan
        if not (wanted := [r for r in runs if not self.can_stay("run", r, plan.run_file(r))]):
            return
        solved = defaultdict(list)
        for path in sorted(Path(plan.results).glob("runs/*/*.nc")):
            if path.name in ("run.nc", "stopped.nc"):
                stored = identity.stored_attributes(path)
                solved[case_identity(stored.get("identity", ""))].append((path, stored))
        for run in wanted:
            of_case = case_identity(self._run(run))
            folders = plan.runs[run].case.own_folders
            for path, stored in solved[of_case]:
                if stored["identity"] == present_identity(of_case, stored, folders, self._content):
                    is_stopped = stored["status"] != "converged"
                    waiting = held(Path(plan.run_file(run)))
                    offer(path, Path(plan.stopped_file(run)) if is_stopped else waiting)
                    break

    def receipt(self, kind: str, name: str = "") -> str:
        """The path of the receipt for the result of this kind and name."""
        return f"{self._plan.results}/.receipts/{kind}{name and '-'}{name}.json"

    def can_stay(self, kind: str, name: str, path: str) -> bool:
        """`holds`, unless the user's code failed in it. Each build gives that another try."""
        has_code = kind == "run" and self._plan.runs[name].case.own_folders
        if has_code and self._stored(name).get("status") == identity.FUNCTION_FAILED:
            return False
        return self.holds(kind, name, path)

    def stored_can_stay(self, path: str) -> bool:
        """`can_stay`, for the file of a mesh, a run or a spectrum."""
        file = Path(path)
        if file.parent.parent == Path(self._plan.results):
            kind = {"meshes": "mesh", "spectra": "spectrum"}[file.parent.name]
            return self.can_stay(kind, file.stem, path)
        return self.can_stay("run", file.parent.name, path)

    def holds(self, kind: str, name: str, path: str) -> bool:
        """True if the result at `path`, or the one whose first file that is, is the plan's."""
        # A build that ended between a solve and its acceptance has left a rival to the run.
        if kind == "run" and is_foreign(outcome_file(Path(path)), self._run(name)):
            return False
        if path.endswith(".nc"):
            stored = (attributes := identity.stored_attributes(path)).get("identity")
            stopped = kind == "run" and attributes.get("status") != "converged"
            if stopped and not self._plan.runs[name].experiment.keep_stopped:
                return False
        else:
            stored = identity.receipt_identity(Path(self.receipt(kind, name)))
        return stored is not None and stored == self._expected(kind, name)
