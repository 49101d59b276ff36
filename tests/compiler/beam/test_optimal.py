"""`best` against answers that are known to be optimal, worked out here without the compiler."""

import itertools
import random
from collections import deque

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from tests.compiler.beam.compiling import pairs
from tests.support import qasm


def phase_circuit(seed, qubits, gates):
    """Controlled phases and Hadamards. Each gate is also listed by (qubit, Hadamards so far) twice."""
    rng, turns, body, ends, last = random.Random(seed), [0] * qubits, "", [], [None] * qubits
    while len(ends) < gates:
        first, second = rng.sample(range(qubits), 2)
        if last[first] is not None and last[first] == last[second]:
            continue  # Two in a row would fuse.
        for qubit in (first, second):
            if rng.random() < 0.45:
                body += f"h q[{qubit}];"
                turns[qubit] += 1
            last[qubit] = len(ends)
        body += f"cp({rng.uniform(0.3, 2.8)}) q[{first}],q[{second}];"
        ends.append(((first, turns[first]), (second, turns[second])))
    return qasm(qubits, body), ends


@pytest.mark.parametrize("seed", range(8))
def test_fixed_homes_on_two_qpus_cost_the_minimum_vertex_cover(seed):
    text, ends = phase_circuit(seed, 12, 150)
    crossing = [sorted(gate) for gate in ends if (gate[0][0] < 6) != (gate[1][0] < 6)]
    number = {segment: index for index, segment in enumerate({end for gate in crossing for end in gate})}
    edges = np.array([[number[end] for end in gate] for gate in crossing])
    graph = csr_array((np.ones(len(edges)), edges.T), (len(number), len(number)))
    cover = np.count_nonzero(maximum_bipartite_matching(graph) >= 0)  # By König's theorem.
    layout = tuple((qubit, qubit // 6) for qubit in range(12))
    assert pairs(text, comm_qubits=12, protocols="telegate", initial_layout=layout) == cover


def exhaustive_pairs(ends, qubits, data, comm):
    """Breadth-first search over every placement and every order of copies, on two QPUs."""

    def segment(qubit, done):
        waiting = [
            turn for index, gate in enumerate(ends) for q, turn in gate if q == qubit and index not in done
        ]
        return min(waiting, default=None)

    def free_steps(holders, done):
        for qubit, qpu in itertools.product(range(qubits), (1, 2)):
            if holders[qubit] == 3:
                yield (*holders[:qubit], qpu, *holders[qubit + 1 :]), done
        for index, gate in enumerate(ends):
            if index in done or not holders[gate[0][0]] & holders[gate[1][0]]:
                continue
            if all(segment(qubit, done) == turn for qubit, turn in gate):
                after = done | {index}
                ended = [
                    qubit for qubit, turn in gate if holders[qubit] == 3 and segment(qubit, after) != turn
                ]
                for kept in itertools.product((1, 2), repeat=len(ended)):
                    choice = dict(zip(ended, kept, strict=True))
                    yield tuple(choice.get(qubit, held) for qubit, held in enumerate(holders)), after

    def fits(holders, most):
        return holders.count(1) <= most and holders.count(2) <= most

    starts = [homes for homes in itertools.product((1, 2), repeat=qubits) if fits(homes, data)]
    queue, seen = deque((0, homes, frozenset()) for homes in starts), set()
    while True:
        cost, holders, done = queue.popleft()
        if (holders, done) in seen or not fits(holders, data + 1):
            continue
        seen.add((holders, done))
        if len(done) == len(ends) and 3 not in holders and fits(holders, data):
            return cost
        queue.extendleft((cost, *step) for step in free_steps(holders, done))
        if all(sum(bool(held & qpu) for held in holders) < data + comm for qpu in (1, 2)):
            queue.extend((cost + 1, (*holders[:q], 3, *holders[q + 1 :]), done) for q in range(qubits))


@pytest.mark.parametrize(("qubits", "data", "comm"), [(4, 2, 1), (4, 2, 2), (5, 3, 1), (5, 3, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_tiny_circuits_cost_what_exhaustive_search_finds(seed, qubits, data, comm):
    text, ends = phase_circuit(seed, qubits, 10)
    optimum = exhaustive_pairs(ends, qubits, data, comm)
    assert pairs(text, data_qubits=data, comm_qubits=comm, effort="normal") == optimum
