"""Asks Qiskit's transpiler how each kind of gate is written in a gate set.

A gate is translated once, with parameters for its angles. The answer then holds for every value, so
no angle is too small to survive, and symbolic angles need nothing special.
"""

from functools import cache, lru_cache
from math import pi

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import EquivalenceLibrary, Gate, Parameter, ParameterExpression
from qiskit.circuit.equivalence_library import StandardEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import CouplingMap, PassManager, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, GateDirection, Optimize1qGatesDecomposition

from qloom_compiler.backend.native.rewrite import Piece, Template
from qloom_model.gates import ANGLE_COUNT, MAX_ANGLES, WIDTH, Op

SYMMETRIC = frozenset((Op.CZ, Op.CP, Op.RXX, Op.RYY, Op.RZZ, Op.SWAP, Op.ISWAP))

_ANGLES = tuple(Parameter(f"angle{index}") for index in range(MAX_ANGLES))
_CLASSES = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()}


def _gate(name: str, *angles: object) -> Gate:
    return _CLASSES[name](*angles)


def _generic(op: Op) -> Gate:
    return _gate(op.name.lower(), *_ANGLES[: ANGLE_COUNT[op]])


@cache
def _library() -> EquivalenceLibrary:
    """Qiskit's rules, and more for gate sets that those reach by a detour or not at all.

    Rules hold up to a global phase, which is all that a classical condition needs.
    """
    theta, phi, lam, _ = _ANGLES
    around_x = (("ry", pi / 2), ("rx", lam), ("ry", theta), ("rx", phi), ("ry", -pi / 2))
    rules: list[tuple[Op, list[tuple[Gate, list[int]]]]] = [
        (Op.U, [(_gate("rz", lam), [0]), (_gate("ry", theta), [0]), (_gate("rz", phi), [0])]),
        (
            Op.U,
            [(_gate("rz", lam - pi / 2), [0]), (_gate("rx", theta), [0]), (_gate("rz", phi + pi / 2), [0])],
        ),
        (Op.U, [(_gate("rz", phi + lam), [0]), (_gate("r", theta, phi + pi / 2), [0])]),
        (Op.U, [(_gate(name, angle), [0]) for name, angle in around_x]),
        (Op.SXDG, [(_gate("sx"), [0])] * 3),
        (Op.RZ, [(_gate("r", pi, 0), [0]), (_gate("r", pi, theta / 2), [0])]),
        (Op.RZ, [(_gate("ry", pi / 2), [0]), (_gate("rx", theta), [0]), (_gate("ry", -pi / 2), [0])]),
        (Op.RZ, [(_gate("h"), [0]), (_gate("rx", theta), [0]), (_gate("h"), [0])]),
        (Op.RY, [(_gate("sdg"), [0]), (_gate("rx", theta), [0]), (_gate("s"), [0])]),
        (Op.RX, [(_gate("s"), [0]), (_gate("ry", theta), [0]), (_gate("sdg"), [0])]),
        (Op.CX, [(_gate("s"), [1]), (_gate("cy"), [0, 1]), (_gate("sdg"), [1])]),
        (Op.CX, [(_gate("ry", -pi / 4), [1]), (_gate("ch"), [0, 1]), (_gate("ry", pi / 4), [1])]),
        (Op.CX, [(_gate("crx", pi), [0, 1]), (_gate("s"), [0])]),
        (Op.CY, [(_gate("cry", pi), [0, 1]), (_gate("s"), [0])]),
        (Op.CX, [(_gate("cu", pi, 0, pi, 0), [0, 1])]),
    ]
    library = EquivalenceLibrary(base=StandardEquivalenceLibrary)
    for op, gates in rules:
        circuit = QuantumCircuit(int(WIDTH[op]))
        for gate, qubits in gates:
            circuit.append(gate, qubits)
        library.add_equivalence(_generic(op), circuit)
    return library


def _translate(circuit: QuantumCircuit, gates: frozenset[Op]) -> QuantumCircuit:
    names = sorted(op.name.lower() for op in gates)
    return PassManager([BasisTranslator(_library(), names), Optimize1qGatesDecomposition(names)]).run(circuit)


@lru_cache(maxsize=4096)
def template_for(op: Op, gates: frozenset[Op], direction: tuple[int, int] | None = None) -> Template | None:
    """`op` in `gates`, or None if they cannot make it. Two-qubit pieces act on the positions `direction`."""
    circuit = QuantumCircuit(int(WIDTH[op]))
    circuit.append(_generic(op), circuit.qubits)
    if not gates:
        return None
    try:
        template = _read(_translate(circuit, gates), direction)
        if direction and any(piece.positions == direction[::-1] for piece in template):
            in_cx = _translate(circuit, frozenset((Op.U, Op.CX)))
            turned = PassManager([GateDirection(CouplingMap([direction]))]).run(in_cx)
            forwards = gates - {op for op in gates if WIDTH[op] == 2} | {_entangler(gates)}
            template = _read(_translate(turned, forwards), direction)
    except TranspilerError:
        return None
    return template


def _entangler(gates: frozenset[Op]) -> Op:
    """The native gate to write a CX in. The lowest numbers take one gate for it."""
    return min(op for op in gates if WIDTH[op] == 2 and op != Op.SWAP)


def _read(circuit: QuantumCircuit, direction: tuple[int, int] | None) -> Template:
    pieces = []
    for instruction in circuit.data:
        kind = Op[instruction.name.upper()]
        positions = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        weights, offsets = np.zeros((MAX_ANGLES, MAX_ANGLES)), np.zeros(MAX_ANGLES)
        for index, angle in enumerate(instruction.params):
            if isinstance(angle, ParameterExpression):  # Every rule is linear in its angles.
                for parameter in angle.parameters:
                    weights[index, _ANGLES.index(parameter)] = float(angle.gradient(parameter))
                angle = angle.bind(dict.fromkeys(angle.parameters, 0))
            offsets[index] = float(angle)
        pieces.append(
            Piece(kind, direction if direction and kind in SYMMETRIC else positions, weights, offsets)
        )
    return tuple(pieces)
