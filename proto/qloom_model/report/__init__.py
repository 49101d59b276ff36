"""Draws a simulated schedule as HTML with inline SVG."""

import html
import json

from qloom_model.results import SimulationResult
from qloom_model.schedule import Schedule


def render_report(schedule: Schedule, result: SimulationResult, title: str) -> str:
    """One self-contained page."""
    return f"<!doctype html><title>{html.escape(title)}</title>{notebook_html(schedule, result)}"


def notebook_html(schedule: Schedule, result: SimulationResult) -> str:
    """The summary, as a fragment for `_repr_html_`."""
    return f"<pre>{html.escape(json.dumps(result.to_dict(), indent=1))}</pre>"
