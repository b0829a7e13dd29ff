"""The report of a re-calibration study: one HTML page that holds all it shows."""

from html import escape
from importlib.resources import files
from os import PathLike
from pathlib import Path

from bayests.data import InputError
from bayests.diagnostics.layout import html_list
from bayests.recalibration import Study, tables
from bayests.recalibration.export import replacing
from bayests.report import page
from bayests.report.recalibration_plots import plot_bands, plot_extension, plot_rolling
from bayests.report.sections import _image, _note, _table


def _sections(study: Study) -> dict[str, list[str]]:
    notes = [*study.warnings, *study.rolling.notes]
    sections = {"Warnings": [html_list(notes)]} if notes else {}
    sections |= {title: [_note(text), _table(rows)] for title, (text, rows) in tables.sections(study).items()}
    sections["Coverage"].append(_image(plot_bands(study), "Realised returns and simulated bands"))
    sections["Parameters"] = [_image(plot_rolling(study.rolling), "Rolling estimates")]
    sections["Extension"] = [
        _note("The extension is the drift of the first factor that makes the model price each day's curve."),
        _image(plot_extension(study.rolling), "Yield curves and their Hull-White extensions"),
    ]
    return sections


def write_study_report(study: Study, path: str | PathLike[str]) -> None:
    """Write the study's report to an HTML file, whole or not at all."""
    if not isinstance(study, Study):
        raise InputError(f"write_study_report needs a study, not a {type(study).__name__}.")
    page.check_target(target := Path(path))
    heading = escape(f"Consistent re-calibration on {study.rolling.panel.source or 'a panel of yields'}")
    body = "".join(f"<h2>{title}</h2>{''.join(parts)}\n" for title, parts in _sections(study).items())
    style = files("bayests.report").joinpath("page.css").read_text("utf-8")
    text = (
        f'<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>{heading}</title>\n'
        f"<style>{style}</style>\n"
        f"<h1>{heading}</h1>{_note(tables.heading(study))}\n{body}</html>\n"
    )
    with replacing(target) as draft:
        draft.write_text(text, "utf-8", errors="replace")
