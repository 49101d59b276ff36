"""Draws a simulated schedule as HTML with inline SVG: no script, and nothing to fetch."""

import math

from qloom.report import charts
from qloom.report.drawing import counted, duration, escape, note, number
from qloom.report.graph import draw_network
from qloom.report.timeline import draw_timeline
from qloom.summary import rewrite_rows, time_advice
from qloom_model.results import SimulationResult
from qloom_model.schedule import Schedule

__all__ = ["notebook_html", "render_report"]

# Every rule is scoped, since a notebook shares its page with others.
_STYLE = """<style>
.qloom{max-width:1130px;margin:0 auto;padding:20px;background:#f6f7f9;color:#1d2530;
font:14px/1.4 system-ui,-apple-system,"Segoe UI",Roboto,sans-serif}
.qloom h1{margin:0;font-size:22px;overflow-wrap:anywhere}
.qloom h2{margin:0 0 8px;font-size:13px;font-weight:600;color:#46505e}
.qloom .row{display:flex;flex-wrap:wrap;gap:12px;margin-top:12px}
.qloom section{flex:1 1 200px;min-width:0;padding:12px 16px;background:#fff;border:1px solid #e1e5ea;
border-radius:8px}
.qloom strong{display:block;margin-top:-6px;font-size:26px;font-weight:600}
.qloom .note,.qloom .legend{margin:4px 0 0;font-size:12px;color:#5d6775;overflow-wrap:anywhere}
.qloom .legend span{display:inline-block;margin-right:14px}
.qloom .legend i{display:inline-block;width:10px;height:10px;margin-right:5px;border-radius:2px}
.qloom svg{display:block;width:100%;height:auto}
.qloom text{font-size:12px;fill:#1d2530}
.qloom text.minor{font-size:11px;fill:#5d6775}
.qloom text.inside{font-weight:600;fill:#fff;pointer-events:none}
.qloom text.halo{font-weight:600;stroke:#fff;stroke-width:5px;stroke-linejoin:round;paint-order:stroke}
</style>"""


def render_report(schedule: Schedule, result: SimulationResult, title: str) -> str:
    """One self-contained page. Its size is bounded, however large the schedule."""
    path = charts.draw_critical_path(result) + "".join(map(note, time_advice(result)))
    rows = [
        _summary(schedule, result),
        _row(
            ("Where the time goes: the critical path", path),
            ("Expected errors in one run", charts.draw_error_budget(result)),
        ),
        _timeline(schedule, result),
        _row(
            ("Network, with pairs on each link", draw_network(schedule.network, result)),
            ("Pairs per link", charts.draw_link_loads(result)),
            (f"Makespan over {counted(len(result.makespans), 'run')}", charts.draw_makespans(result)),
        ),
        _row(("Placement", charts.draw_placement(schedule))),
    ]
    if result.warnings:
        rows.insert(1, _row(("Warnings", "".join(map(note, result.warnings)))))
    if rewritten := rewrite_rows(schedule):
        rows.append(_row(("Rewritten", "".join(note(line) for _, line in rewritten))))
    if result.counts:
        rows.append(
            _row((f"Counts of {counted(sum(result.counts.values()), 'shot')}", charts.draw_counts(result)))
        )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<title>{escape(title)}</title>{_STYLE}</head>\n<body style="margin:0;background:#f6f7f9">'
        f'<main class="qloom"><h1>{escape(title)}</h1>{_subtitle(schedule, result)}\n'
        + "\n".join(rows)
        + "\n</main></body></html>\n"
    )


def notebook_html(schedule: Schedule, result: SimulationResult) -> str:
    """The summary and the timeline, as a fragment for `_repr_html_`."""
    parts = _subtitle(schedule, result), _summary(schedule, result), _timeline(schedule, result)
    return f'{_STYLE}<div class="qloom">{"".join(parts)}</div>'


def _row(*panels: tuple[str, str]) -> str:
    sections = "".join(f"<section><h2>{escape(heading)}</h2>{body}</section>" for heading, body in panels)
    return f'<div class="row">{sections}</div>'


def _subtitle(schedule: Schedule, result: SimulationResult) -> str:
    facts = [
        f"{counted(len(schedule.source_qubits), 'qubit')} on {counted(len(schedule.programs), 'QPU')}",
        counted(len(schedule.network.links), "link"),
        result.preset and f"preset {result.preset}",
        schedule.strategy and f"strategy {schedule.strategy}",
        f"preserves the {schedule.preserve}",
    ]
    return note(" · ".join(fact for fact in facts if fact))


def _timeline(schedule: Schedule, result: SimulationResult) -> str:
    heading = "Timeline" + " of the first run, with the mean load of all runs" * (len(result.makespans) > 1)
    return _row((heading, draw_timeline(schedule, result)))


def _summary(schedule: Schedule, result: SimulationResult) -> str:
    spread = result.makespan
    interval = "one run"
    if spread.ci95_low is not None and spread.ci95_high is not None:
        interval = f"{duration(spread.ci95_low)} to {duration(spread.ci95_high)}, at 95% confidence"
    waiting = f"some gate waits for {result.pair_wait_seconds / (spread.mean or math.inf):.0%} of the time"
    made = f"{number(result.epr_made)} made, {number(result.epr_discarded)} discarded"
    method = "an analytic estimate"
    if result.aer_fidelity is not None:
        method = f"Aer, ± {result.aer_fidelity_error:.2g}; the estimate is {result.fidelity_estimate:.3g}"
    cards = (
        ("EPR pairs consumed", f"{result.epr_consumed:,}", made),
        ("Makespan", duration(spread.mean), interval),
        ("Waiting for pairs", duration(result.pair_wait_seconds), waiting),
        ("Fidelity", f"{result.fidelity:.3g}", method),
    )
    return _row(*((heading, f"<strong>{value}</strong>{note(detail)}") for heading, value, detail in cards))
