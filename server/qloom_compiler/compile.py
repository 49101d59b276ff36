"""The compiler from end to end: check the request, list the variants, choose a candidate, and finish it."""

from dataclasses import replace

from qloom_compiler.backend.native import check_gate_sets
from qloom_compiler.cost.machine import Machine
from qloom_compiler.cost.objective import objective_for
from qloom_compiler.cost.routes import find_routes
from qloom_compiler.cost.size import price_of
from qloom_compiler.driver import Driver
from qloom_compiler.planners.beam.trials import warm_up_annealing
from qloom_compiler.planners.problem import Control, Progress
from qloom_compiler.rewrite.measured import variants_of
from qloom_compiler.rewrite.measured.variants import Variant
from qloom_model.circuit import Circuit, Row, operations_from_rows
from qloom_model.errors import InputError
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.options import STRATEGIES, Options
from qloom_model.rewrites.tolerance import drop_small_rotations
from qloom_model.rewrites.unbound import note_unbound_gates
from qloom_model.schedule import Schedule
from qloom_model.topology import NetworkShape, build_network
from qloom_model.validate.schedule import validate_options, validate_pins


def compile_circuit(
    circuit: Circuit,
    network: Network,
    options: Options,
    *,
    threads: int = 1,
    progress: Progress | None = None,
) -> Schedule:
    """The cheapest schedule found for the circuit on the network, by the objective of `options`.

    It depends on the seed but not on `threads`, unless a time limit cuts the search short.
    """
    _check_request(circuit, network, options)
    source = _for_format_version(circuit, options.readable_version)
    circuit, error_bound = drop_small_rotations(source, options.tolerance)
    objective = objective_for(options, Machine(network))
    driver = Driver(objective, options, Control.starting_now(options, threads, progress))
    given = Variant.as_given(circuit, network, options)
    variants = variants_of(given, options, wants_depth=objective.weighs_local_work)
    (plan, rewrites), plain_pairs = driver.choose(given, variants)
    schedule = driver.finish(plan)
    if rewrites:
        price = price_of(circuit)
        schedule = replace(schedule, rewrites=rewrites, plain_pairs=plain_pairs, source_price=price)
    schedule = replace(
        schedule,
        strategy=options.strategy,
        preserve=options.preserve,
        tolerance=options.tolerance,
        error_bound=error_bound,
    )
    return note_unbound_gates(schedule, source) if options.readable_version >= 3 else schedule


def _check_request(circuit: Circuit, network: Network, options: Options) -> None:
    """Refuse what no search could mend."""
    validate_options(options)
    validate_pins(options, circuit.num_qubits, network)
    check_gate_sets(network)


def _for_format_version(circuit: Circuit, version: int) -> Circuit:
    """The circuit without what the caller's format cannot hold, if a schedule can do without that."""
    if version >= 2:
        return circuit
    if circuit.scratch_bits or (circuit.operations.kind == Op.XOR).any():
        raise InputError(
            "The circuit computes with classical bits or has local ones, so its schedule needs format "
            "version 2, but this client reads only version 1. Upgrade the qloom client."
        )
    return replace(circuit, u_phase="")


def warm_up(strategy: str | None = None) -> None:
    """Load the kernels that a strategy needs (by default, all), compiling them if they are not cached."""
    rows = [Row(Op.CX, (control, target)) for control in range(4) for target in range(4) if control != target]
    circuit = Circuit(num_qubits=4, operations=operations_from_rows(rows))
    network = build_network(NetworkShape(qpus=3, topology="line", preset="trapped-ion"), circuit.num_qubits)
    for name in [strategy] if strategy else STRATEGIES:
        compile_circuit(circuit, network, Options(strategy=name, effort="fast"))
        if name == "best":
            compile_circuit(circuit, network, Options(effort="fast", objective="time"))
            warm_up_annealing(circuit, find_routes(network, circuit.num_qubits))
