"""Reproduces the paper: its table, its figure on random circuits, and what that costs in time and memory.

    python -m benchmarks.paper [shared] [--only table|random|cost]

Prints the rows behind docs/paper.md and redraws the plot. Exits 1 if a target is missed.
"""

import statistics
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure
from tqdm import tqdm

from benchmarks.common import (
    IMAGES,
    geometric_mean,
    load_table,
    markdown_table,
    paper_random_qasm,
    run_parts,
    table_text,
    yardstick_seconds,
)
from benchmarks.cost import costs_alone, repeated
from qloom_compiler.compile import compile_circuit
from qloom_compiler.read import read_qasm
from qloom_model.options import Options
from qloom_model.topology import NetworkShape, build_network

STRATEGIES = ("baseline", "greedy")
# The paper's figure for these rows is below what its own Definition 1 allows: see docs/paper.md.
REACHABLE = {"bv_n140": 2, "knn_n41": 20}
PAPER_SAVINGS = {2: 0.30, 4: 0.19, 8: 0.10}
RANDOM_QUBITS = (16, 32, 48, 64, 80)
REPEATS = 10
COST_CIRCUIT = "multiplier_n400"


def count_pairs(text: str, strategy: str, qpus: int = 2, data_qubits: int | None = None) -> int:
    circuit = read_qasm(text)
    network = build_network(
        NetworkShape(qpus=qpus, data_qubits=data_qubits, comm_qubits=1), circuit.num_qubits
    )
    return compile_circuit(circuit, network, Options(strategy=strategy)).epr_pairs


def run_table(shared: Path) -> bool:
    lines, ratios = [], []
    for row in tqdm(load_table(shared), "table", disable=None):
        baseline, greedy = (count_pairs(row.text, strategy) for strategy in STRATEGIES)
        # What KaHyPar's customary imbalance of 3% would let a QPU hold.
        loose = max(int(1.03 * -(-row.qubits // 2)), row.qubits // 2 + 1)
        loosely = [count_pairs(row.text, strategy, data_qubits=loose) for strategy in STRATEGIES]
        ratios.append(greedy / REACHABLE.get(row.name, row.targets["paper_greedy"]))
        theirs = row.targets["paper_baseline"], row.targets["paper_greedy"]
        with_slack = "" if loosely == [baseline, greedy] else " / ".join(map(str, loosely))
        lines.append([row.name, theirs[0], baseline, theirs[1], greedy, with_slack])
    print(
        markdown_table(
            ["Circuit", "Paper baseline", "`baseline`", "Paper greedy", "`greedy`", "3% slack"], lines
        )
    )
    mean = geometric_mean(ratios)
    print(f"\n`greedy` against the paper: geometric mean {mean:.3f}x, worst row {max(ratios):.3f}x\n")
    return mean <= 1.02 and max(ratios) <= 1.15


def run_random(_: Path) -> bool:
    means = {}
    for qpus, qubits in tqdm(list(product(PAPER_SAVINGS, RANDOM_QUBITS)), "random", disable=None):
        texts = [paper_random_qasm(qubits, seed) for seed in range(REPEATS)]
        for strategy in STRATEGIES:
            means[strategy, qpus, qubits] = statistics.mean(
                count_pairs(text, strategy, qpus) for text in texts
            )
    savings = {
        qpus: [
            1 - means["greedy", qpus, qubits] / means["baseline", qpus, qubits] for qubits in RANDOM_QUBITS
        ]
        for qpus in PAPER_SAVINGS
    }
    plot_random(means, savings)
    lines = [
        [qpus, f"{PAPER_SAVINGS[qpus]:.0%}", f"{statistics.mean(saved):.1%}"]
        for qpus, saved in savings.items()
    ]
    print(markdown_table(["QPUs", "Paper's saving", "`greedy`'s saving"], lines), end="\n\n")
    return all(statistics.mean(saved) >= PAPER_SAVINGS[qpus] for qpus, saved in savings.items())


def plot_random(means: dict[tuple[str, int, int], float], savings: dict[int, list[float]]) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for qpus, colour in zip(savings, ("#0072b2", "#d55e00", "#009e73"), strict=True):
        for strategy, style in zip(STRATEGIES, ("--", "o-"), strict=True):
            pairs = [means[strategy, qpus, qubits] for qubits in RANDOM_QUBITS]
            left.plot(RANDOM_QUBITS, pairs, style, color=colour, label=f"{strategy}, {qpus} QPUs")
        right.plot(
            RANDOM_QUBITS, [100 * saved for saved in savings[qpus]], "o-", color=colour, label=f"{qpus} QPUs"
        )
        right.axhline(100 * PAPER_SAVINGS[qpus], color=colour, linestyle=":")
    left.set(ylabel="EPR pairs", title=f"Mean of {REPEATS} random circuits")
    right.set(ylabel="Pairs saved by greedy (%)", title="Saving (dotted: the paper's)", ylim=(0, None))
    for axes in (left, right):
        axes.set(xlabel="Qubits", xticks=RANDOM_QUBITS)
        axes.spines[["top", "right"]].set_visible(False)
    left.legend(frameon=False)
    right.legend(frameon=False, ncols=3, loc="lower center")
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / "paper-random.png", dpi=110)


def run_cost(shared: Path) -> bool:
    text = table_text(shared, COST_CIRCUIT)
    cases = {f"{COST_CIRCUIT}, {times}x": repeated(text, times) for times in (1, 2, 4, 8)}
    cases |= {f"random, {gates:,} gates": paper_random_qasm(64, 0, gates) for gates in (10**4, 10**5, 10**6)}
    costs = costs_alone(list(cases.values()), Options(strategy="greedy"), NetworkShape(comm_qubits=1))
    lines = [
        [name, f"{seconds:.2f}", f"{peak:.0f}"] for name, (seconds, peak) in zip(cases, costs, strict=True)
    ]
    print(markdown_table(["Circuit", "CPU seconds", "Peak MB"], lines))
    yardstick_seconds(shared, paper_random_qasm(6, 0))  # Qiskit too starts warm.
    (seconds, peak), yardstick = costs[0], yardstick_seconds(shared, text)
    print(f"\nOn {COST_CIRCUIT}, `greedy` takes {seconds / yardstick:.2f}x Qiskit's {yardstick:.2f} s\n")
    return seconds <= 2 * yardstick and peak < 1000 and costs[3][0] <= 1.5 * 8 * seconds


if __name__ == "__main__":
    run_parts(__doc__, {"table": run_table, "random": run_random, "cost": run_cost})
