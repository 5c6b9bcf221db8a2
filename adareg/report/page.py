"""index.html: the claims, figures, videos and runs, with nothing fetched from elsewhere."""

from collections import Counter
import csv
import json
from pathlib import Path
from typing import Any

import jinja2

from adareg.storage.identity import page_identity
from pipeline_src.errors import InputError
from pipeline_src.storage.files import write_text


def _jobs(shown: dict[str, Any], folder: Path) -> list[dict[str, Any]]:
    """Snakemake's measurements of the jobs behind the page, the longest first."""
    figures = [figure["name"] for figure in shown["figures"]]
    current = {*shown.get("runs", []), *shown.get("meshes", []), *figures, "runs", "claims"}
    jobs = []
    for path in sorted(folder.glob("logs/benchmarks/*/*.tsv")):
        for row in csv.DictReader(path.read_text().splitlines()[:2], delimiter="\t"):
            if path.stem in current:
                megabytes = float(row["max_rss"]) if row["max_rss"][:1].isdigit() else 0
                usage = {"seconds": float(row["s"]), "megabytes": megabytes}
                jobs.append({"rule": path.parent.name, "name": path.stem, **usage})
    return sorted(jobs, key=lambda job: -job["seconds"])


def write_page(contents: Path, path: Path) -> str:
    """Returns the page's identity.

    `contents` lists what to show, as `Plan.contents` does; the tables lie beside `path`.
    """

    def table(name: str) -> list[dict[str, str]]:
        with (path.parent / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    template = jinja2.Environment(loader=loader, autoescape=True).get_template("page.html")
    try:
        text = contents.read_text(encoding="utf-8")
        shown = json.loads(text)
        identity = page_identity(text, path.parent)
        claims = table("claims.csv") if shown["claims"] else []
        verdicts = Counter(claim["verdict"] for claim in claims)
        jobs = _jobs(shown, path.parent)
        page = template.render(shown, claims=claims, verdicts=verdicts, table=table, jobs=jobs)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{contents}: {error}. Build the page through the workflow.") from None
    write_text(path, page)
    return identity
