"""report.html: one page that holds all it shows, runs no script and asks nothing of the network."""

import secrets
from html import escape
from importlib.metadata import version
from importlib.resources import files
from os import PathLike
from pathlib import Path

from bayests.data import InputError
from bayests.diagnostics.identification import quick_evidence
from bayests.diagnostics.result import Identification
from bayests.estimation.result import Fit
from bayests.report.evidence_plots import VERDICT_COLORS
from bayests.report.sections import SECTIONS

FILE_NAME = "report.html"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _page(fit: Fit, found: Identification) -> str:
    style = files("bayests.report").joinpath("page.css").read_text("utf-8")
    style += "".join(f".{verdict} {{ background: {color}; }}\n" for verdict, color in VERDICT_COLORS.items())
    anchors = {title: title.lower().replace(" ", "-") for title in SECTIONS}
    links = "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchors[title]}"><h2>{title}</h2>\n{"\n".join(write(fit, found))}\n</section>'
        for title, write in SECTIONS.items()
    )
    heading = escape(f"{fit.model.name} on {fit.panel.source or 'a panel of yields'}")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{heading}</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{heading}</h1><p class="note">{escape(found._title)}</p><nav>{links}</nav></header>
<main>
{body}
</main>
<footer>Made by bayests {escape(version("bayests"))}, with seed {fit.seed}.</footer>
</body>
</html>
"""


def check_target(path: Path) -> None:
    """Call it before slow work too."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path} is not the name of an HTML file. Give one like {FILE_NAME}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")


def write_report(fit: Fit, path: str | PathLike[str], identification: Identification | None = None) -> None:
    """Write the fit's report to an HTML file, whole or not at all.

    Args:
        identification: The result of `identify(fit)`. Without it the page has the quick evidence only.
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"write_report needs a fit, not a {type(fit).__name__}. Open a run with bayests.load."
        )
    check_target(target := Path(path))
    found = quick_evidence(fit) if identification is None else identification
    estimate = fit.mle._optima[0, fit._density.space.is_free].tolist()
    if (
        not isinstance(found, Identification)
        or found.optima is None
        or found.parameters["estimate"].tolist() != estimate
    ):
        raise InputError("identification must be the result of identify on this very fit.")
    page, draft = _page(fit, found), target.with_name(f".{target.name}.{secrets.token_hex(4)}.new")
    try:
        # A file name that is not valid Unicode reaches here as lone surrogates.
        draft.write_text(page, "utf-8", errors="replace")
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        if draft.exists():
            draft.unlink()
