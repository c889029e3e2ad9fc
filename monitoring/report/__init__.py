"""Offline HTML pages. `markup`, `charts` and `page` serve any page; the other modules make a run's report."""

from monitoring.report.run_page import write_report

__all__ = ["write_report"]
