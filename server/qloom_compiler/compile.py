"""The compiler from end to end: circuit + network -> schedule."""

from dataclasses import replace

from qloom_compiler.best.search import Progress, plan_best
from qloom_compiler.best.trials import warm_up_annealing
from qloom_compiler.emit import emit_schedule
from qloom_compiler.fabric import build_fabric, no_route_error
from qloom_compiler.native import check_gate_sets, lower_schedule
from qloom_compiler.paper import plan_packets
from qloom_model.circuit import Circuit, Row, operations_from_rows
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.options import STRATEGIES, Options
from qloom_model.schedule import Schedule
from qloom_model.tolerance import drop_small_rotations
from qloom_model.topology import NetworkShape, build_network
from qloom_model.validate import validate_options, validate_pins


def compile_circuit(
    circuit: Circuit,
    network: Network,
    options: Options,
    *,
    threads: int = 1,
    progress: Progress | None = None,
) -> Schedule:
    """The result depends on the seed but not on `threads`, unless a time limit cuts the search short."""
    validate_options(options)
    validate_pins(options, circuit.num_qubits, network)
    check_gate_sets(network)
    fabric = build_fabric(
        network, circuit.num_qubits, options.objective, [qpu for _, qpu in options.initial_layout]
    )
    circuit, error_bound = drop_small_rotations(circuit, options.tolerance)
    if options.strategy == "best":
        plan = plan_best(circuit, fabric, options, threads, progress or (lambda fraction, pairs: None))
    else:
        plan = plan_packets(circuit, fabric, options)
    if plan is None:
        raise no_route_error(network, fabric)
    schedule = emit_schedule(plan, network, fixed_layout=options.fixed_layout)
    schedule = replace(
        schedule, strategy=options.strategy, tolerance=options.tolerance, error_bound=error_bound
    )
    return lower_schedule(schedule, options.seed, fixed_layout=options.fixed_layout)


def warm_up(strategy: str | None = None) -> None:
    """Load the kernels that a strategy needs (by default, all), compiling them if they are not cached."""
    rows = [Row(Op.CX, (control, target)) for control in range(4) for target in range(4) if control != target]
    circuit = Circuit(num_qubits=4, operations=operations_from_rows(rows))
    network = build_network(NetworkShape(qpus=3, topology="line"), circuit.num_qubits)
    for name in [strategy] if strategy else STRATEGIES:
        compile_circuit(circuit, network, Options(strategy=name, effort="fast"))
        if name == "best":
            warm_up_annealing(circuit, build_fabric(network, circuit.num_qubits))
