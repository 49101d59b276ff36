"""A plan: where wires start, and the order of blocks and copies. It names QPUs, not their qubits.

A valid plan keeps these rules, which the emitter checks:

- A block runs on a QPU that holds all its wires, once every earlier segment of theirs is done.
- A wire has one holder when it goes on to its next segment. A copy made after a segment's last
  block belongs to the next segment.
- A pair joins linked QPUs, and each end has a qubit to spare, of either kind.
- The rows of one barrier run back to back, and operations on one bit keep their order.
- An XOR has no event, but the blocks that it joins through its bits keep their order too.
- At the end each wire has one holder, and no QPU has more wires than data qubits.
- Scratch wires may lie past the end of `homes`. They start and end nowhere, and so need no data qubit.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.blocks import Grouping
from qloom_model.rewrites.rewrite import Rewrite


class Event(IntEnum):
    """The first column of a plan's events. The comments give the other three."""

    RUN = 0  # block, QPU
    ENTANGLE = 1  # wire, QPU that gets a copy, QPU that holds the wire
    DISENTANGLE = 2  # wire, QPU that loses its copy
    RELEASE = 3  # block, QPU: run this reset and free its qubit; the wire is then nowhere
    ADOPT = 4  # wire, QPU: a wire that is nowhere takes a free qubit


class Cue(IntEnum):
    """Events that ordering adds. They change when things happen, but not what happens."""

    PAIR = 8  # pair, QPU, QPU: make the pair of a later ENTANGLE now. Pairs are numbered by their ENTANGLEs.
    STORE = 9  # wire, QPU: swap the wire out of a communication qubit, if a data qubit is free


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    grouping: Grouping
    homes: NDArray[np.int32]  # [n] the QPU on which each wire starts
    events: NDArray[np.int32]  # [E, 4]

    @property
    def pairs(self) -> int:
        return int(np.count_nonzero(self.events[:, 0] == Event.ENTANGLE))


class Candidate(NamedTuple):
    """A plan for the circuit that some rewrites make of the source."""

    plan: Plan
    rewrites: tuple[Rewrite, ...] = ()


def pair_events(events: NDArray[np.int32]) -> NDArray[np.int32]:
    """[P, 4] the events that consume a pair, in order."""
    return events[events[:, 0] == Event.ENTANGLE]


def runs_block(events: NDArray[np.int32]) -> NDArray[np.bool_]:
    """[E] marks the events whose subject is a block."""
    return (events[:, 0] == Event.RUN) | (events[:, 0] == Event.RELEASE)
