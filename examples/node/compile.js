// Compiles a circuit on a running `qloom serve`, and prints one QPU's program.
// It knows qloom only from the .proto files.
//
//     npm install
//     node compile.js 127.0.0.1:50051 ../adder.qasm [QPUS] [QPU]

import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const PROTO_ROOT = fileURLToPath(new URL("../../proto", import.meta.url));
const DEADLINE_MS = 10 * 60 * 1000;

function connect(address) {
  const definition = protoLoader.loadSync("qloom_proto/v1/service.proto", {
    includeDirs: [PROTO_ROOT],
    enums: String,
    defaults: true,
  });
  const { QloomService } = grpc.loadPackageDefinition(definition).qloom.v1;
  return new QloomService(address, grpc.credentials.createInsecure(), {
    "grpc.max_receive_message_length": -1, // A schedule can be far past the default of 4 MiB.
    "grpc.enable_http_proxy": 0,
  });
}

// A program is stored by column. This gives its rows, in the order in which the QPU runs them.
function* instructions(schedule, qpu) {
  const { operations, peers } = schedule.programs[qpu];
  let qubit = 0;
  let angle = 0;
  for (const [row, kind] of operations.kinds.entries()) {
    yield {
      kind,
      qubits: operations.qubits.slice(qubit, (qubit += operations.qubitCounts[row])),
      angles: operations.angles.slice(angle, (angle += operations.angleCounts[row])),
      operand: operations.operands[row] ?? -1, // An empty column stands for -1.
      condition: schedule.conditions[operations.conditions[row] ?? -1],
      formula: schedule.formulas[operations.formulas[row] ?? -1],
      peer: peers[row],
    };
  }
}

function describeClause({ bits, digits, negated }) {
  return `bits [${bits}] ${negated ? "!=" : "=="} [${digits.map(Number)}]`;
}

function describe({ kind, qubits, angles, operand, condition, formula, peer }, dataQubits) {
  const name = kind.replace("OP_", "").toLowerCase();
  const targets = qubits.map((q) => (q < dataQubits ? `data[${q}]` : `comm[${q - dataQubits}]`)).join(", ");
  const values = formula?.expressions ?? angles;
  const gate = `${name}${values.length ? `(${values.join(", ")})` : ""} ${targets}`;
  const action =
    {
      OP_EPR: `epr ${targets} with QPU ${peer} (pair ${operand})`,
      OP_SEND: `send bit ${operand} to QPU ${peer}`,
      OP_RECEIVE: `receive bit ${operand} from QPU ${peer}`,
      OP_MEASURE: `measure ${targets} -> bit ${operand}`,
      OP_BARRIER: gate,
    }[kind] ?? (operand < 0 ? gate : `${gate} if bit ${operand}`);
  return condition ? `${action} if ${condition.clauses.map(describeClause).join(" and ")}` : action;
}

async function main(address, path, qpus = "2", qpu = "0") {
  if (!address || !path) {
    throw new Error("usage: node compile.js HOST:PORT CIRCUIT.qasm [QPUS] [QPU]");
  }
  const request = { source: { qasm: readFileSync(path, "utf8"), name: path }, shape: { qpus: Number(qpus) } };
  const client = connect(address);
  const { schedule, eprPairs } = await promisify(client.compile.bind(client))(request, {
    deadline: Date.now() + DEADLINE_MS,
  }).finally(() => client.close());
  if (!schedule.programs[qpu]) {
    throw new Error(`there is no QPU ${qpu}; they are numbered 0 to ${schedule.programs.length - 1}.`);
  }
  console.log(`${eprPairs} EPR pairs. The program of QPU ${qpu}:`);
  for (const instruction of instructions(schedule, qpu)) {
    console.log(`  ${describe(instruction, schedule.network.qpus[qpu].dataQubits)}`);
  }
}

main(...process.argv.slice(2)).catch((error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
