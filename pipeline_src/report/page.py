"""index.html: the claims, figures, videos and runs, with nothing fetched from elsewhere."""

import csv
import json
from collections import Counter
from pathlib import Path

import jinja2

from pipeline_src.errors import InputError
from pipeline_src.storage.files import write_text
from pipeline_src.storage.identity import page_identity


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
        shown, identity = json.loads(text), page_identity(text, path.parent)
        claims = table("claims.csv") if shown["claims"] else []
        verdicts = Counter(claim["verdict"] for claim in claims)
        page = template.render(shown | {"claims": claims, "verdicts": verdicts, "table": table})
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{contents}: {error}. Build the page through the workflow.") from None
    write_text(path, page)
    return identity
