"""The durations and errors of a network, as arrays. No other part of the compiler reads a hardware figure."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import link_table, shortest_paths
from qloom_compiler.ir.blocks import Form, Grouping
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.hardware import LinkHardware
from qloom_model.network import Network, Qpu

Qpus = int | NDArray[np.integer]

LONGEST = 1e100  # Seconds. It keeps sums finite on a link that all but never succeeds.
ERRORS_PER_DECAY = (0.25, 0.5)  # Of a qubit that waits briefly, for each T1 and each T2 that passes.


class Machine:
    """Times are in seconds. K counts the QPUs, and L the links."""

    def __init__(self, network: Network) -> None:
        qpus, links = [qpu.hardware for qpu in network.qpus], [link.hardware for link in network.links]
        self.network = network
        self.seconds = np.array([qpu.durations() for qpu in qpus])  # [K, Op]
        self.error_chances = np.array([qpu.error_chances() for qpu in qpus])  # [K, Op]
        self.decay = np.array([qpu.decay_rates() for qpu in qpus]) @ ERRORS_PER_DECAY  # [K] errors a second
        self.pair_seconds = np.minimum([link.mean_pair_seconds for link in links], LONGEST)  # [L] the mean
        self.pair_fidelity = np.array([link.fidelity for link in links], float)  # [L]
        self.latency = np.array([link.latency_seconds for link in links], float)  # [L]
        self._attempts = np.array([(link.attempt_seconds, link.success_probability) for link in links])
        self.link_between = link_table(network)

    @cached_property
    def message_seconds(self) -> NDArray[np.float64]:
        """[K, K] A bit takes its link, or else the quickest path, or else as long as the slowest link."""
        direct = self.between(self.latency, np.inf)
        np.fill_diagonal(direct, 0)
        if np.isfinite(direct).all():
            return direct
        paths = shortest_paths(direct, np.ones(len(direct), np.bool_))[0]
        slowest = max(self.latency, default=LinkHardware().latency_seconds)
        return np.where(np.isfinite(direct), direct, np.where(np.isfinite(paths), paths, slowest))

    def copy_seconds(self, origin: Qpus, target: Qpus) -> Any:
        """From a pair to a copy that can be used: a CX and a measurement, the message, and a correction."""
        measured = self.seconds[origin, Op.CX] + self.seconds[origin, Op.MEASURE]
        return measured + self.message_seconds[origin, target] + self.seconds[target, Op.X]

    def drop_seconds(self, qpu: Qpus) -> Any:
        """For a copy to be measured away. Its bit must then still reach the wire's home."""
        return self.seconds[qpu, Op.H] + self.seconds[qpu, Op.MEASURE]

    @cached_property
    def kinds(self) -> NDArray[np.int64]:
        """[K] equal for QPUs that differ only in their names."""
        seen: dict[Qpu, int] = {}
        return np.array([seen.setdefault(replace(qpu, name=""), len(seen)) for qpu in self.network.qpus])

    def between(self, figures: NDArray[np.float64], unlinked: float) -> NDArray[np.float64]:
        """[K, K] from a figure for each link, and one for QPUs that have none."""
        return np.append(figures, unlinked)[self.link_between]

    def draw_pair_seconds(self, links: NDArray[np.int64], runs: int) -> NDArray[np.float64]:
        """[pairs, runs] for pairs on these links. It has one run if none of them can fail.

        A pair's times spread evenly over its distribution and have its mean, so few runs do.
        """
        attempt, chance = self._attempts.reshape(-1, 2)[links].T
        if (chance == 1).all():
            return attempt[:, None].copy()
        above = np.arange(runs, 0, -1) / runs
        waits = -runs * np.diff(np.append(above * (1 - np.log(above)), 0.0))  # An exponential's mean by band.
        draws = np.random.default_rng(0).permuted(np.tile(waits, (len(chance), 1)), axis=1)
        with np.errstate(over="ignore"):
            return np.minimum(attempt[:, None] * (1 + (1 / chance[:, None] - 1) * draws), LONGEST)

    def block_seconds(self, grouping: Grouping, block: NDArray, qpu: NDArray) -> NDArray[np.float64]:
        """How long each of these blocks takes on its QPU.

        Its gates run one after another, but for one-qubit gates, of which each pin takes its share.
        """
        blocks, qpu_of_block = grouping.blocks, np.zeros(len(grouping.blocks.form), np.int64)
        qpu_of_block[block] = qpu
        owner, kind = blocks.block_of_row[blocks.rows], grouping.circuit.operations.kind[blocks.rows]
        shares = np.where(kind < Op.CX, np.count_nonzero(blocks.qubits != NONE, axis=1)[owner], 1)
        each = self.seconds[qpu_of_block[owner], kind] / shares
        seconds = np.bincount(owner, each, len(blocks.form))[block]
        return np.where(blocks.form[block] == Form.PHASE, self.seconds[qpu, Op.CP], seconds)
