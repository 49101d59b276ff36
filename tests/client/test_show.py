"""`qloom show` and `Compilation.instructions`."""

import json
import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import qloom
from qloom.export.listing import listing
from qloom_model.circuit import Clause, Register, Row
from qloom_model.gates import Op
from tests.model.handmade import bell_schedule, full_schedule, ints, on_one_qpu
from tests.support import qasm


def statements(lines):
    return [" ".join(line.split()) for line in list(lines)[3:]]


def test_the_listing_names_the_pair_the_peer_the_awaited_bit_and_the_gates(command, tmp_path):
    qloom.save_schedule(bell_schedule(), tmp_path / "bell.json")
    code, output, _ = command("show", "bell.json", "--qpu", 1, server=None)
    assert (code, output.splitlines()[:2]) == (
        0,
        [
            "QPU 1: 1 data and 1 communication qubits; instructions: 9; pairs: 1",
            "starts with source qubits: 1 in data[0]",
        ],
    )
    assert statements(output.splitlines()) == [
        "1 epr comm[0] with QPU 0 # pair 0, TeleGate of wire 0; serves source gates 1",
        "5 await m0 from QPU 0",
        "6 x comm[0] if m0",
        "7 cx comm[0], data[0]",
        "8 h comm[0]",
        "9 measure comm[0] -> m1",
        "10 reset comm[0]",
        "11 send m1 to QPU 0",
        "14 measure data[0] -> c[1]",
    ]
    everything = command("show", "bell.json", server=None)[1]
    assert everything.startswith("QPU 0: ") and everything.endswith("\n\n" + output)
    (program,) = json.loads(command("show", "bell.json", "--qpu", 1, "--json", server=None)[1])["programs"]
    assert program["instructions"][0]["serves"] == [[1, 1]]
    assert program["instructions"][2]["condition"] == [{"bits": [2], "value": 1, "negated": False}]


def test_formulas_conditions_xors_and_scratch_bits_are_spelt_out():
    assert statements(listing(full_schedule(), 0))[0].startswith("0 ry(-(θ[0]")
    assert statements(listing(full_schedule(), 1))[-1] == (
        "14 u(0.1, -1e-300, 3) data[0] if (c[1] c[0]) != 2 and c[1]"
    )
    schedule = on_one_qpu(
        [Row(Op.XOR, operand=1, condition=0)],
        registers=(Register("c\x1b[2J", 1),),
        scratch_bits=1,
        conditions=((Clause((0, 2), 1), Clause((0,), 0)),),
    )
    assert statements(listing(schedule, 0)) == [r"0 s0 = c\x1b[2J[0] ^ m0 ^ 1 if not c\x1b[2J[0]"]


def test_a_pair_that_serves_thousands_of_gates_takes_one_short_line():
    schedule = bell_schedule()
    blocks = np.where(np.arange(5000) % 100 == 99, -1, 0)
    schedule = replace(
        schedule, claims=schedule.claims._replace(block_of_row=ints(*blocks)), final_layout=(None, (1, 0))
    )
    assert list(listing(schedule, 0))[2] == "ends with source qubits: none"
    assert statements(listing(schedule, 1))[0].endswith("1000-1098, ..., 4900-4998 (4,950 in all)")


def test_the_records_match_at_both_ends_and_name_the_source_gates(client):
    source = qasm(3, "h q[0]; cx q[0], q[1]; cx q[0], q[2]; t q[1]; cz q[0], q[2];")
    compilation = client.compile(source, strategy="greedy", data_qubits=2, initial_layout=[0, 1, 1])
    near, far = compilation.instructions(0), compilation.instructions(1)
    ends = [(each.pair, each.peer, each.wire, each.serves) for each in near + far if each.name == "epr"]
    assert ends == [(0, peer, 0, (range(1, 3), range(4, 5))) for peer in (1, 0)]
    assert [len(near), len(far)] == [program.operations.size for program in compilation.schedule.programs]
    sent = [(each.step, each.bit) for each in near if each.name == "send"]
    assert sent == [(each.step, each.bit) for each in far if each.name == "receive"] != []


@pytest.mark.parametrize("qpu", [2, -1, "0", 0.0])
def test_a_qpu_that_is_not_there_is_refused(ghz, qpu):
    with pytest.raises(qloom.InputError, match="The schedule has 2, counted from 0"):
        ghz.instructions(qpu)


def test_the_command_refuses_a_missing_qpu_or_a_file_that_is_no_schedule(command, ghz):
    ghz.save("ghz.pb")
    assert command("show", "ghz.pb", "--qpu", 2, server=None) == (
        2,
        "",
        "error: there is no QPU 2. The schedule has 2, counted from 0.\n",
    )
    assert command("show", "ghz.qasm", server=None)[:2] == (2, "")


def test_the_pairs_of_one_region_share_its_ranges(client):
    """Following them anew for each pair would take quadratic time."""
    rng, steps = random.Random(1), []
    for _ in range(30):
        qubits = sorted(rng.sample(range(6), 4))
        ladder = [f"h q[{qubits[rng.randrange(4)]}];", *(f"cx q[{a}], q[{b}];" for a, b in pairwise(qubits))]
        steps += [*ladder, f"rz({rng.random()}) q[{qubits[-1]}];", *reversed(ladder), "t q[6];"]
    compilation = client.compile(qasm(7, "".join(steps)), effort="fast")
    served = [each.serves for each in compilation.instructions(0) if each.serves]
    assert len(served) > 1 and all(ranges is served[0] for ranges in served)
    assert served[0] == tuple(range(start, start + 9) for start in range(0, 300, 10))
