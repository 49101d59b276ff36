"""The strategy `best`: its pairs on the paper's table and on other circuits, and its time.

    python -m benchmarks.best [shared] [--only table high growth families]

Prints the rows behind docs/best.md and redraws the plot. Exits 1 if a target is missed.
"""

from itertools import product
from pathlib import Path

from matplotlib.figure import Figure
from tqdm import tqdm

import qloom
from benchmarks.common import (
    IMAGES,
    TableRow,
    geometric_mean,
    load_table,
    markdown_table,
    paper_random_qasm,
    run_parts,
    table_text,
    yardstick_seconds,
)
from benchmarks.cost import costs_alone, repeated
from benchmarks.families import FAMILIES, family_text
from benchmarks.serving import warm_client
from qloom_model.options import Options
from qloom_model.topology import NetworkShape

Results = dict[str, list[qloom.Compilation]]  # By column, in the table's order.

TARGET_COLUMNS = ("default", "telegate_1", "telegate_many")
MOST_TIME = {"fast": 2, "default": 8}  # Times the yardstick.
HIGH_TARGETS = {"multiplier_n400": 500, "square_root_n45": 1000}
SMALL_GATES, SMALL_SECONDS = 2000, 2.0
FAMILY_QUBITS, FAMILY_QPUS = 32, (2, 4, 8, 16)


def settings_for(row: TableRow) -> dict[str, dict]:
    return {
        "default": {},
        "telegate_1": {"protocols": "telegate", "comm_qubits": 1},
        "telegate_many": {"protocols": "telegate", "comm_qubits": row.qubits},
        "fast": {"effort": "fast"},
    }


def run_table(shared: Path) -> bool:
    table, yardstick = load_table(shared), 0.0
    results: Results = {}
    yardstick_seconds(shared, paper_random_qasm(6, 0))  # Qiskit too starts warm.
    with warm_client() as client:
        for row in tqdm(table, "table", disable=None):
            yardstick += yardstick_seconds(shared, row.text)
            for column, settings in settings_for(row).items():
                results.setdefault(column, []).append(client.compile(row.text, **settings))
    print_rows(table, results)
    plot_table(table, results["default"])
    return all([judge_pairs(table, results), judge_time(results, yardstick), judge_small(results["default"])])


def print_rows(table: list[TableRow], results: Results) -> None:
    lines = [
        [
            row.name,
            row.targets["paper_greedy"],
            row.targets.get("disqco", ""),
            *(results[column][at].epr_pairs for column in TARGET_COLUMNS),
            results["fast"][at].epr_pairs,
            f"{results['default'][at].compile_seconds:.2f}",
        ]
        for at, row in enumerate(table)
    ]
    header = ["Circuit", "Paper", "DISQCO", "Default", "TeleGate, 1", "TeleGate, n", "`fast`", "Default, s"]
    print(markdown_table(header, lines), end="\n\n")


def judge_pairs(table: list[TableRow], results: Results) -> bool:
    lines, met = [], True
    against = [(column, column) for column in TARGET_COLUMNS]
    against += [(column, "paper_greedy") for column in results] + [("default", "disqco")]
    for column, target in against:
        ratios = [
            result.epr_pairs / row.targets[target]
            for row, result in zip(table, results[column], strict=True)
            if target in row.targets
        ]
        mean, worst = geometric_mean(ratios), max(ratios)
        if target not in TARGET_COLUMNS:  # Our own targets decide the exit code, and are not for the manual.
            lines.append([f"{column} against {target}", len(ratios), f"{mean:.3f}x", f"{worst:.2f}x"])
        met &= mean <= 1 and worst <= (1 if target == "paper_greedy" else 1.15)
    print(markdown_table(["Pairs", "Rows", "Geometric mean", "Worst row"], lines), end="\n\n")
    for field in ("two_qubit_gates", "depth"):
        prices = [(result.schedule.price, result.schedule.source_price) for result in results["default"]]
        ratios = [getattr(ours, field) / getattr(source, field) for ours, source in prices]
        print(f"{field} against the source's: {geometric_mean(ratios):.2f}x, at most {max(ratios):.2f}x")
    return met


def judge_time(results: Results, yardstick: float) -> bool:
    totals = {column: sum(result.compile_seconds for result in results[column]) for column in MOST_TIME}
    for column, total in totals.items():
        print(f"{column}: {total:.1f} s in all, {total / yardstick:.2f}x the yardstick's {yardstick:.1f} s")
    return all(totals[column] <= most * yardstick for column, most in MOST_TIME.items())


def judge_small(results: list[qloom.Compilation]) -> bool:
    small = [result for result in results if result.schedule.source_price.two_qubit_gates <= SMALL_GATES]
    slowest = max(result.compile_seconds for result in small)
    print(f"The slowest of {len(small)} cases of up to {SMALL_GATES:,} two-qubit gates: {slowest:.2f} s\n")
    return slowest < SMALL_SECONDS


def plot_table(table: list[TableRow], results: list[qloom.Compilation]) -> None:
    rows = sorted(zip(table, results, strict=True), key=lambda both: both[0].targets["paper_greedy"])
    names, ours = [row.name for row, _ in rows], [result.epr_pairs for _, result in rows]
    paper, disqco = ([row.targets.get(column) for row, _ in rows] for column in ("paper_greedy", "disqco"))
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.vlines(names, ours, paper, color="#bbbbbb")
    axes.plot(names, paper, "s", color="#d55e00", markersize=8, markerfacecolor="none", label="The paper")
    axes.plot(names, disqco, "x", color="#009e73", markersize=8, label="DISQCO, unlimited copies")
    axes.plot(names, ours, "o", color="#0072b2", markersize=5, label="qloom, 2 communication qubits")
    axes.set(yscale="log", ylabel="EPR pairs on 2 QPUs", xmargin=0.02)
    axes.tick_params("x", rotation=90)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(IMAGES / "best-table.png", dpi=110)


def run_high(shared: Path) -> bool:
    with warm_client() as client:
        results = {name: client.compile(table_text(shared, name), effort="high") for name in HIGH_TARGETS}
    lines = [[name, result.epr_pairs, f"{result.compile_seconds:.0f}"] for name, result in results.items()]
    print(markdown_table(["`--effort high`", "Pairs", "Seconds"], lines), end="\n\n")
    return all(result.epr_pairs <= HIGH_TARGETS[name] for name, result in results.items())


def run_growth(shared: Path) -> bool:
    text = table_text(shared, "multiplier_n400")
    texts = [text, repeated(text, 10)]
    (once, _), (tenfold, peak) = costs_alone(texts, Options(effort="fast"), NetworkShape())
    print(f"Ten times the gates: {tenfold:.1f} s, {tenfold / once:.1f}x the time, {peak:.0f} MB\n")
    return tenfold <= 15 * once and peak < 4000


def run_families(_: Path) -> bool:
    texts = {name: family_text(name, FAMILY_QUBITS, seed=1) for name in FAMILIES}
    texts["paper_random"] = paper_random_qasm(FAMILY_QUBITS, seed=1)
    best, greedy = {}, {}
    with warm_client() as client:
        for name, qpus in tqdm(list(product(texts, FAMILY_QPUS)), "families", disable=None):
            best[name, qpus] = client.compile(texts[name], qpus=qpus)
            greedy[name, qpus] = client.compile(texts[name], qpus=qpus, strategy="greedy").epr_pairs
    lines = [
        [name, *(f"{best[name, qpus].epr_pairs} / {greedy[name, qpus]}" for qpus in FAMILY_QPUS)]
        for name in texts
    ]
    ratios = {case: best[case].epr_pairs / greedy[case] for case in best}
    means = [f"{geometric_mean(ratios[name, qpus] for name in texts):.2f}x" for qpus in FAMILY_QPUS]
    header = ["`best` / `greedy`", *(f"{qpus} QPUs" for qpus in FAMILY_QPUS)]
    print(markdown_table(header, [*lines, ["Geometric mean", *means]]), end="\n\n")
    return all([max(ratios.values()) <= 1, judge_small(list(best.values()))])


if __name__ == "__main__":
    run_parts(__doc__, {"table": run_table, "high": run_high, "growth": run_growth, "families": run_families})
