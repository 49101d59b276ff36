import math
from dataclasses import replace

import numpy as np
import pytest

from qloom_model.binding import bind_circuit, bind_schedule
from qloom_model.circuit import NONE, Row
from qloom_model.errors import InputError
from qloom_model.gates import Op
from qloom_model.rewrites.origins import ranges_served
from qloom_model.validate.schedule import validate_schedule
from tests.model.handmade import circuit_of, full_schedule, ints, on_one_qpu, plain

SYMBOLS = {"parameters": ("theta", "phi"), "formulas": (("$0 2 / neg",), ("$1", "1 $0 /", "$1 sin"))}
ROWS = [Row(Op.RZ, (0,), formula=0), Row(Op.RX, (1,), (0.5,)), Row(Op.U, (0,), formula=1)]
BOUND_ROWS = [Row(Op.RZ, (0,), (-2.0,)), Row(Op.RX, (1,), (0.5,)), Row(Op.U, (0,), (0.0, 0.25, 0.0))]


def test_binding_a_circuit():
    assert plain(bind_circuit(circuit_of(ROWS, **SYMBOLS), {"phi": 0, "theta": 4})) == plain(
        circuit_of(BOUND_ROWS)
    )


def test_binding_a_schedule_records_the_values_and_leaves_the_original_alone():
    schedule = on_one_qpu(ROWS, **SYMBOLS)
    bound = bind_schedule(schedule, {"phi": np.float32(0), "theta": np.int64(4)})
    validate_schedule(bound)
    assert plain(bound) == plain(on_one_qpu(BOUND_ROWS, bound_values=(("theta", 4.0), ("phi", 0.0))))
    assert plain(schedule) == plain(on_one_qpu(ROWS, **SYMBOLS))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"theta": 1}, "no value was given for 'phi'"),
        ({"thetta": 1, "phi": 1}, "no parameter 'thetta'. Did you mean 'theta'"),
        ({"theta": math.inf, "phi": 1}, "'theta' must be a finite real number, not inf"),
        ({"theta": 1, "phi": math.nan}, "'phi' must be a finite"),
        ({"theta": "1", "phi": 1}, "not '1'"),
        ({"theta": 1j, "phi": 1}, "not 1j"),
        ({"theta": 10**400, "phi": 1}, "finite real number"),
        ({"theta": 0, "phi": 1}, "is not a finite real number"),
    ],
)
def test_bad_values_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        bind_schedule(on_one_qpu(ROWS, **SYMBOLS), values)


def test_a_schedule_is_bound_once():
    bound = bind_schedule(on_one_qpu(ROWS, **SYMBOLS), {"theta": 1, "phi": 1})
    with pytest.raises(InputError, match="bound already"):
        bind_schedule(bound, {"theta": 2, "phi": 2})


def test_a_pair_names_the_sources_rows_and_not_those_of_the_split():
    schedule = full_schedule()
    # Source rows 0 to 3, of which row 1 became three.
    claims = schedule.claims._replace(block_of_row=ints(NONE, 1, 0, 0, 1, 0))
    assert ranges_served(replace(schedule, claims=claims), 0) == (range(1, 2), range(3, 4))
    with pytest.raises(InputError, match=r"no pair 1\. The schedule has 1"):
        ranges_served(schedule, 1)
