"""What measurements save: by default, and under `--preserve counts`.

    python -m benchmarks.counts [shared] [--only table|applications|referee]

Prints the rows behind docs/counts.md. Every schedule is proved. Exits 1 if a target is missed.
"""

import re
from pathlib import Path

from qiskit import qasm2
from tqdm import tqdm

from benchmarks.applications import application_text
from benchmarks.common import cpu_seconds, load_referee, load_table, markdown_table, run_parts, table_text
from qloom_compiler.compile import compile_circuit, warm_up
from qloom_compiler.read import read_qasm
from qloom_model.formats.qasm import renamed_registers, to_qasm2
from qloom_model.options import PRESERVED, Options
from qloom_model.schedule import Schedule
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import prove
from tests.support.measured import measured_qasm

MOST_WITH_PAIRS, MOST_TIME = 3, 1.5
SEEDS = 60
# The referee's matrix product states take minutes on the other rows.
REFEREED = (
    "adder_n28",
    "adder_n64",
    "bv_n70",
    "cat_n35",
    "ghz_n40",
    "ising_n34",
    "multiplier_n45",
    "qft_n29",
)
REFEREED += ("qram_n20", "wstate_n76")
REFEREE_SHOTS = 400


def timed(text: str, preserve: str, qpus: int = 2, data_qubits: int | None = None) -> tuple[Schedule, float]:
    """A proved schedule, and the CPU seconds from the text to it."""

    def work() -> Schedule:
        circuit = read_qasm(text)
        network = build_network(NetworkShape(qpus=qpus, data_qubits=data_qubits), circuit.num_qubits)
        return compile_circuit(circuit, network, Options(preserve=preserve))

    schedule, seconds = cpu_seconds(work)
    if not (verdict := prove(read_qasm(text), schedule)).equivalent:
        raise SystemExit(verdict.message)
    return schedule, seconds


def compare(texts: dict[str, str], qpus: int) -> tuple[list[tuple[int, int]], float]:
    """Print each circuit's pairs. Returns them, by default and for counts, and the ratio of the times."""
    warm_up("best")
    lines, pairs, times = [], [], [0.0, 0.0]
    for name, text in tqdm(texts.items(), disable=None):
        (default, plain_time), (counts, time) = (timed(text, preserve, qpus) for preserve in PRESERVED)
        pairs.append((default.epr_pairs, counts.epr_pairs))
        times = [times[0] + plain_time, times[1] + time]
        used = ", ".join(dict.fromkeys(each.rule.name.lower().replace("_", " ") for each in counts.rewrites))
        lines.append((name, *pairs[-1], f"{plain_time:.2f}", f"{time:.2f}", used))
    print(markdown_table(("Circuit", "Default", "Counts", "Seconds", "Seconds, counts", "Rewrites"), lines))
    print(
        f"\nIn all {times[0]:.1f} s by default and {times[1]:.1f} s for counts: {times[1] / times[0]:.2f}x\n"
    )
    return pairs, times[1] / times[0]


def table(shared: Path) -> bool:
    pairs, ratio = compare({row.name: row.text for row in load_table(shared)}, 2)
    unbarred = timed(re.sub(r"barrier[^;]*;", "", table_text(shared, "qft_n29")), "operator")[0].epr_pairs
    print(f"qft_n29 without its barrier, by default: {unbarred} pairs\n")
    few_need_pairs = sum(counts > 0 for _, counts in pairs) <= MOST_WITH_PAIRS
    return few_need_pairs and all(c <= d for d, c in pairs) and ratio <= MOST_TIME and not unbarred


def applications(shared: Path) -> bool:
    texts = {}
    for path in sorted(shared.glob("applications/*.qasm.gz")):
        name = path.name.removesuffix(".qasm.gz")
        texts[name] = application_text(shared, name)
        if "measure " not in texts[name]:
            circuit = qasm2.loads(texts[name], custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
            texts[name] = qasm2.dumps(circuit.measure_all(inplace=False))
    pairs = dict(zip(texts, compare(texts, 4)[0], strict=True))
    are_free = not pairs["fourier_sampling_n32"][1] and not pairs["phase_estimation_n32"][1]
    return are_free and all(counts <= default for default, counts in pairs.values())


def referee(shared: Path) -> bool:
    judge, faults = load_referee(shared, "counts_referee"), 0
    cases = {f"seed {seed}": (measured_qasm(seed, 6, 20), 2 + seed % 2) for seed in range(SEEDS)}
    cases |= {name: (table_text(shared, name), 2) for name in REFEREED}
    for name, (text, qpus) in tqdm(cases.items(), disable=None):
        schedule = timed(text, "counts", qpus)[0]
        summary = {"renamed_registers": renamed_registers(schedule)}
        try:
            judge.check_counts(judge.load(text), judge.load(to_qasm2(schedule)), summary, REFEREE_SHOTS)
        except judge.Fault as fault:
            faults += 1
            tqdm.write(f"FAULT: {name}: {fault}")
    print(f"{len(cases) - faults} of {len(cases)} passed the referee\n")
    return not faults


if __name__ == "__main__":
    run_parts(__doc__, {"table": table, "applications": applications, "referee": referee})
