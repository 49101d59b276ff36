"""The readable summary: labelled rows, laid out as text or as HTML."""

import html
import itertools
from collections.abc import Sequence

import numpy as np

from qloom.text import printable
from qloom_model.results import SimulationResult
from qloom_model.rewrites.rewrite import Rewrite, Rule
from qloom_model.schedule import Protocol, Schedule
from qloom_model.verdict import NEGLIGIBLE_ERROR, Verdict

# A label, which is empty where a row continues the one above, and its text.
Row = tuple[str, str]

_MOST_LINES = 16
_MOST_ITEMS = 14
_RULE_WORDS = {
    Rule.CLIFFORD_FRAME: "{operations} in {regions}, as Pauli rotations in a Clifford frame",
    Rule.MANY_CONTROLS: "{operations} in {regions}, as gates with many controls",
    Rule.ONE_QUBIT_GATES: "{operations} on single qubits, with other Euler angles",
    Rule.LATE_SWAPS: "SWAPs go last",
    Rule.EARLY_MEASUREMENT: "{operations} on measured qubits became conditions on their bits",
    Rule.KNOWN_VALUES: "{operations} on known values folded away: the compiler worked them out",
    Rule.LIGHT_CONE: "{operations} dropped: last barriers, and gates that no measurement can notice",
    Rule.PHASE_GATES: "{operations} as controlled phases, which commute",
    Rule.FRESH_QUBITS: "each qubit that is reset goes on as a new one",
    Rule.QUBIT_REUSE: "{qubits} in {places}, since each takes room only while it is alive",
}
_PROMISES = {
    "operator": "the operator, on every input state",
    "counts": "only the counts, from |0...0>",
}
_REMEDIES = {
    "comm_qubits": "another communication qubit",
    "links": "faster links",
    "gates": "faster gates",
    "measurements": "faster measurements",
    "latency": "lower latency",
}
_CHECK_NAMES = {"proof": "the proof", "aer": "Aer"}


def as_text(rows: Sequence[Row]) -> str:
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(f"{label:<{width}}{printable(text)}" for label, text in rows)


def as_html(rows: Sequence[Row]) -> str:
    left = 'style="text-align:left"'
    cells = (f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>" for label, text in rows)
    # The classes keep a notebook from reading a name between dollar signs as TeX.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(cells)}</table>'


def pairs_by_protocol(schedule: Schedule) -> dict[str, int]:
    return {kind.name.lower(): int(np.count_nonzero(schedule.pairs.protocol == kind)) for kind in Protocol}


def schedule_rows(schedule: Schedule, consumed: int | None) -> list[Row]:
    network, price, source = schedule.network, schedule.price, schedule.source_price
    by_protocol = pairs_by_protocol(schedule)
    pairs = f"{schedule.epr_pairs:,} planned" + ("" if consumed is None else f", {consumed:,} consumed")
    if schedule.epr_pairs:
        pairs += f" ({by_protocol['telegate']:,} TeleGate, {by_protocol['teledata']:,} TeleData)"
    data = _span([qpu.data_qubits for qpu in network.qpus])
    comm = _span([qpu.comm_qubits for qpu in network.qpus])
    size = f"{_count(len(network.qpus), 'QPU')} with {data} data and {comm} communication qubits"
    rows = [
        ("Network", f"{size}, {_count(len(network.links), 'link')}"),
        *_labelled("Placement", _placement(schedule)),
        ("EPR pairs", pairs),
        ("Preserves", _PROMISES[schedule.preserve]),
        *rewrite_rows(schedule),
        ("Local gates", f"{price.two_qubit_gates:,} two-qubit (source: {source.two_qubit_gates:,})"),
        ("Depth", f"{price.depth:,} (source: {source.depth:,})"),
    ]
    if schedule.tolerance:
        bound = f"the dropped rotations change the circuit by at most {schedule.error_bound:.3g}"
        rows.append(("Tolerance", f"{schedule.tolerance:g}; {bound}"))
    elif schedule.error_bound > NEGLIGIBLE_ERROR:
        rows.append(("Error bound", f"rounding changes the circuit by at most {schedule.error_bound:.3g}"))
    if schedule.parameters:
        rows.append(("Unbound", _some(schedule.parameters)))
    return rows


def rewrite_rows(schedule: Schedule) -> list[Row]:
    lines = [_rewritten(rewrite) for rewrite in schedule.rewrites]
    is_folded = any(rewrite.rule == Rule.KNOWN_VALUES for rewrite in schedule.rewrites)
    if is_folded and not schedule.price.two_qubit_gates:
        lines.append("no gate between qubits is left, so this is no benchmark of the hardware")
    if saved := schedule.plain_pairs and schedule.plain_pairs - schedule.epr_pairs:
        change = f"saves {_count(saved, 'pair')}" if saved > 0 else f"spends {_count(-saved, 'pair')} more"
        lines.append(f"{change}: the best plan found for the gates as written has {schedule.plain_pairs:,}")
    return _labelled("Rewritten", lines)


def _rewritten(rewrite: Rewrite) -> str:
    return _RULE_WORDS[rewrite.rule].format(
        operations=_count(int(np.count_nonzero(rewrite.region_of_row >= 0)), "operation"),
        regions=_count(rewrite.num_regions, "region"),
        qubits=_count(len(rewrite.qubit_map), "qubit"),
        places=_count(rewrite.replacement.num_qubits, "place"),
    )


def simulation_rows(result: SimulationResult) -> list[Row]:
    spread, path, runs = result.makespan, result.critical_path, len(result.makespans)
    makespan = [f"{duration(spread.mean)} on {result.preset} hardware"]
    if spread.ci95_low is not None and spread.ci95_high is not None:
        low, high, p5, p50, p95 = map(
            duration, (spread.ci95_low, spread.ci95_high, spread.p5, spread.p50, spread.p95)
        )
        makespan.append(f"mean of {runs:,} runs; 95% confidence {low} to {high}")
        makespan.append(f"percentiles: 5th {p5}, 50th {p50}, 95th {p95}")
    rows = _labelled("Makespan", makespan)
    if spread.mean:
        shares = (f"{seconds / spread.mean:.0%}" for seconds in path)
        spent = "{} gates, {} pairs, {} messages".format(*shares)
        rows.append(("Time goes to", f"{spent}; {duration(result.pair_wait_seconds)} waiting for pairs"))
        rows += [("", line) for line in time_advice(result)]
        busy = f"QPUs {_percent_span([use.utilization for use in result.qpus])}"
        if result.links:
            busy += f", links {_percent_span([use.utilization for use in result.links])}"
        rows.append(("Busy", busy))
    if result.epr_discarded:
        rows.append(("Discarded", f"{result.epr_discarded:,.6g} of {result.epr_made:,.6g} pairs made"))
    fidelity = f"{result.fidelity_estimate:.4g} (estimate)"
    if result.aer_fidelity is not None:
        fidelity = f"{result.aer_fidelity:.4g} +/- {result.aer_fidelity_error:.1g} (Aer); {fidelity}"
    rows += [("Fidelity", fidelity), *_labelled("Counts", _counts(result.counts))]
    return rows + warning_rows(result.warnings)


def warning_rows(warnings: Sequence[str]) -> list[Row]:
    return [("Warning", warning) for warning in warnings]


def time_advice(result: SimulationResult) -> list[str]:
    """Nothing if the run took no time, or the daemon is too old to say."""
    if result.bottleneck not in _REMEDIES:
        return []
    measuring = result.critical_measure_seconds / (result.makespan.mean or 1)
    bound, remedy = duration(result.makespan_bound_seconds), _REMEDIES[result.bottleneck]
    return [
        f"{measuring:.0%} is measuring and resetting, which count as gates",
        f"lower bound {bound}; {remedy} would help most",
    ]


def verdict_rows(verdict: Verdict) -> list[Row]:
    return [*warning_rows(verdict.warnings), _verdict_row(verdict)]


def _verdict_row(verdict: Verdict) -> Row:
    checks = " and ".join(_CHECK_NAMES.get(check, check) for check in verdict.checks)
    if verdict.equivalent:
        claim = "the same counts" if verdict.preserve == "counts" else "equivalent"
        return "Verdict", f"{claim}{_reservation(verdict)}, by {checks}"
    if verdict.equivalent is None:
        return "Verdict", f"not checked: {verdict.message}"
    return "Verdict", f"NOT equivalent, by {checks}: {verdict.message}"


def _reservation(verdict: Verdict) -> str:
    if verdict.error_bound <= NEGLIGIBLE_ERROR:
        return ""
    tolerance = f" (compiled with a tolerance of {verdict.tolerance:g})" if verdict.tolerance else ""
    return f" up to an error bound of {verdict.error_bound:.3g}{tolerance}"


def duration(seconds: float) -> str:
    size = abs(seconds)
    if size >= 999.5:
        return f"{seconds:,.0f} s"
    for unit, scale in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)):
        if size >= 0.9995 * scale:
            return f"{seconds / scale:.3g} {unit}"
    return "0 s"


def _placement(schedule: Schedule) -> list[str]:
    homes: list[list[int]] = [[] for _ in schedule.network.qpus]
    first, last = schedule.source_layouts
    for qubit, place in enumerate(first):
        if place:
            homes[place[0]].append(qubit)
    lines = []
    for index, (spec, qubits) in enumerate(zip(schedule.network.qpus, homes, strict=True)):
        name = f"QPU {index} ({spec.name})" if spec.name else f"QPU {index}"
        held = f"{'qubit' if len(qubits) == 1 else 'qubits'} {_some(_runs(qubits))}" if qubits else "empty"
        lines.append(f"{name}: {held}")
    lines = _first_lines(lines, "QPUs")
    if unused := [qubit for qubit, place in enumerate(first) if not place]:
        lines.append(f"not needed: {_some(_runs(unused))}")
    if moved := sum(start[0] != end[0] for start, end in zip(first, last, strict=True) if start and end):
        lines.append(f"{_count(moved, 'qubit')} {'ends' if moved == 1 else 'end'} on another QPU")
    return lines


def _counts(counts: dict[str, int]) -> list[str]:
    commonest = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return _first_lines([f"{outcome}: {shots:,}" for outcome, shots in commonest], "outcomes")


def _runs(numbers: list[int]) -> list[str]:
    """[0, 1, 2, 5] as "0-2" and "5"."""
    groups = itertools.groupby(enumerate(numbers), lambda item: item[1] - item[0])
    runs = ([number for _, number in group] for _, group in groups)
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]


def _first_lines(lines: list[str], noun: str) -> list[str]:
    if len(lines) <= _MOST_LINES + 1:
        return lines
    return [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES:,} more {noun}; --json has them all"]


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:_MOST_ITEMS]) + (", ..." if len(items) > _MOST_ITEMS else "")


def _labelled(label: str, lines: list[str]) -> list[Row]:
    return [("" if index else label, line) for index, line in enumerate(lines)]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _span(numbers: list[int]) -> str:
    return f"{min(numbers)} to {max(numbers)}" if min(numbers) < max(numbers) else str(numbers[0])


def _percent_span(shares: list[float]) -> str:
    return _span([round(100 * share) for share in shares]) + "%"
