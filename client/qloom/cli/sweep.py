"""`qloom sweep`: compile and simulate every combination of circuits and settings."""

import asyncio
import hashlib
import itertools
import json
import sys
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from qloom.aio import AsyncClient
from qloom.calls import read_source
from qloom.cli.commands import tls_of
from qloom.cli.exit_codes import BAD_INPUT, DONE, FAILED
from qloom.cli.session import check_outputs
from qloom.cli.sweep_table import Row, Table
from qloom.interrupts import imports_are_over
from qloom.text import printable
from qloom_daemon.config import available_cores
from qloom_model.errors import InputError, QloomError
from qloom_model.options import Options
from qloom_model.statuses import UnavailableError
from qloom_model.topology import NetworkShape
from qloom_proto.v1.service_pb2 import Source

_AXES = ("qpus", "comm_qubits", "preset", "strategy")
_FIXED = (
    "data_qubits",
    "topology",
    "protocols",
    "effort",
    "objective",
    "time_limit",
    "tolerance",
    "fixed_layout",
    "rewrite",
    "preserve",
    "u_phase",
    "seed",
)
_DEFAULTS = vars(NetworkShape()) | vars(Options()) | {"repeats": 1, "u_phase": "spec"}
_PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Case:
    source: Source | InputError  # A file that cannot be read fails its own cases only.
    settings: dict[str, Any]
    repeats: int
    heading: Row  # The columns that say which case this is.


def execute(arguments: Namespace) -> int:
    plot = Path(arguments.plot or Path(arguments.output).with_suffix(".png"))
    check_outputs([arguments.output, str(plot)], arguments.circuits)
    if plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"cannot tell the format of {plot}. End its name in {', '.join(_PLOT_FORMATS)}.")
    cases = _cases(arguments)
    table = Table(Path(arguments.output))
    waiting = [case for case in cases if not table.is_done(case.heading)]
    if waiting:
        imports_are_over()
        asyncio.run(_run_all(waiting, len(cases), table, arguments))
    rows = table.finish([case.heading for case in cases])

    from qloom.cli.sweep_plot import save_plot

    save_plot([row for row in rows if row["status"] == "ok"], plot)
    failed = [row for row in rows if row["status"] != "ok"]
    resumed = len(cases) - len(waiting)
    if arguments.json:
        counts = {"cases": len(cases), "resumed": resumed, "failed": len(failed)}
        print(json.dumps({**counts, "csv": arguments.output, "plot": str(plot)}))
    else:
        print(f"Cases: {len(cases)}. Done earlier: {resumed}. Failed: {len(failed)}.")
        print(printable(f"Wrote {arguments.output} and {plot}."))
    if not failed:
        return DONE
    return BAD_INPUT if all(row["status"] == "refused" for row in failed) else FAILED


def _cases(arguments: Namespace) -> list[Case]:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    axes = [dict.fromkeys(given.get(name, [_DEFAULTS[name]])) for name in _AXES]
    unusual = {
        name: given[name]
        for name in (*_FIXED, "repeats")
        if given.get(name, _DEFAULTS[name]) != _DEFAULTS[name]
    }
    options = " ".join(f"{name}={value}" for name, value in unusual.items())
    repeats = unusual.pop("repeats", 1)
    cases = []
    for path in dict.fromkeys(arguments.circuits):
        source, digest = _load(path)
        for combination in itertools.product(*axes):
            point = dict(zip(_AXES, combination, strict=True))
            heading = {"circuit": printable(path), **point, "options": options, "source": digest}
            cases.append(
                Case(source, point | unusual, repeats, {name: str(cell) for name, cell in heading.items()})
            )
    return cases


def _load(path: str) -> tuple[Source | InputError, str]:
    try:
        source = read_source(path)
    except InputError as error:
        return error, ""
    return source, "sha256:" + hashlib.sha256(source.SerializeToString(deterministic=True)).hexdigest()[:16]


async def _run_all(waiting: list[Case], total: int, table: Table, arguments: Namespace) -> None:
    jobs = min(len(waiting), arguments.jobs or min(available_cores(), 8))
    client = AsyncClient(arguments.server, tls=tls_of(arguments), timeout=arguments.timeout, workers=jobs)
    queue = iter(waiting)

    async def take_cases(progress: _Progress) -> None:
        for case in queue:
            row = await _run_case(client, case)
            table.add(row)
            progress.show(row)

    async with client:
        with tqdm(total=total, initial=total - len(waiting), unit="case", disable=None, leave=False) as bar:
            progress = _Progress(bar, total - len(waiting), total)
            try:
                async with asyncio.TaskGroup() as group:
                    for _ in range(jobs):
                        group.create_task(take_cases(progress))
            except ExceptionGroup as errors:
                raise errors.exceptions[0] from None


async def _run_case(client: AsyncClient, case: Case) -> Row:
    try:
        if isinstance(case.source, InputError):
            raise case.source
        compilation = await client.compile(case.source, **case.settings)
        seed = case.settings.get("seed", 0)
        simulation = await client.simulate(compilation, seed=seed, repeats=case.repeats, timeline=False)
    except UnavailableError:
        raise  # Every other case would fail too. The sweep can be resumed.
    except QloomError as error:
        status = "refused" if isinstance(error, InputError) else "failed"
        return {**case.heading, "status": status, "error": printable(" ".join(str(error).split()))}
    for warning in compilation.verdict.warnings:
        tqdm.write(printable(f"warning: {case.heading['circuit']}: {warning}"), file=sys.stderr)
    figures = compilation.to_dict() | simulation.to_dict()
    figures |= figures["pairs_by_protocol"]
    return {name: str(value) for name, value in figures.items()} | case.heading | {"status": "ok"}


@dataclass
class _Progress:
    """A bar on a terminal, and a line for each case elsewhere. A failure always gets a line."""

    bar: tqdm
    done: int
    total: int

    def show(self, row: Row) -> None:
        self.done += 1
        self.bar.update()
        if self.bar.disable or row["status"] != "ok":
            case = "{circuit}, {qpus} QPUs, {comm_qubits} comm, {preset}, {strategy}".format_map(row)
            outcome = (
                f"EPR pairs: {row['epr_pairs']}"
                if row["status"] == "ok"
                else f"{row['status']}: {row['error']}"
            )
            tqdm.write(f"[{self.done}/{self.total}] {case}: {outcome}", file=sys.stderr)
