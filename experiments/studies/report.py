"""The report on any folder, with what each study has to say of it."""

import os
from pathlib import Path

from edgepad.experiments.reports.campaign_report import write_campaign_report
from edgepad.experiments.reports.style import told_apart
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.results import Results, manifest_of
from edgepad.experiments.studies.convergence.free_report import write_free_report
from edgepad.experiments.studies.convergence.free_store import FreeStudy
from edgepad.experiments.studies.convergence.sections import convergence_sections
from edgepad.experiments.studies.scaling import study as scaling
from edgepad.experiments.studies.scaling.page import scaling_report
from edgepad.support.paths import user_path
from edgepad.support.signals import orderly_signals


@orderly_signals()
def report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html into a campaign's folder, and its figures as PDF and PNG into figures/. Returns the page."""
    path = user_path(folder)
    if not Manifest.is_in(path) and FreeStudy.is_in(path):
        return write_free_report(path)
    if not Manifest.is_in(path) and (path / scaling.FILE_NAME).exists():
        return scaling_report(path)
    results = Results(path)
    with told_apart(list((manifest := manifest_of(results)).algorithms)):
        return write_campaign_report(results, convergence_sections(results) if manifest.trace else [])
