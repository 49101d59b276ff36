"""Runs an exported application through the real NetQASM SDK and its Executor, over one state vector.

Each node is a thread. Its subroutines reach its controller as bytes, as on a real node. Only the
physics is ours: the state, and a link that hands out each of the four Bell states at random. The sockets are
as careless as SimulaQron's: pairs queue by the number of their socket, and a listener takes any peer.
"""

import os
import random
import runpy
import socket
import threading
import time
import weakref
from collections import Counter, defaultdict, deque
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
from netqasm.backend.executor import Executor
from netqasm.backend.messages import deserialize_host_msg
from netqasm.backend.network_stack import BaseNetworkStack
from netqasm.backend.qnodeos import QNodeController
from netqasm.qlink_compat import BellState, LinkLayerOKTypeK
from netqasm.runtime.app_config import default_app_config
from netqasm.runtime.env import load_app_files
from netqasm.sdk.classical_communication.thread_socket.socket_hub import _SocketHub, reset_socket_hub
from netqasm.sdk.connection import BaseNetQASMConnection, DebugConnection, DebugNetworkInfo
from netqasm.sdk.shared_memory import SharedMemoryManager

PATIENCE = 30
_BELL_STATES = {
    BellState.PHI_PLUS: [[1, 0], [0, 1]],
    BellState.PHI_MINUS: [[1, 0], [0, -1]],
    BellState.PSI_PLUS: [[0, 1], [1, 0]],
    BellState.PSI_MINUS: [[0, 1], [-1, 0]],
}


class World:
    """The state of every allocated qubit, named (node, address), and the pairs on their way."""

    def __init__(self, seed):
        self.seed = seed
        self.state, self.axes = np.ones((), complex), []
        self.changed = threading.Condition()  # Held by the node that is running a subroutine.
        self.arrivals = defaultdict(deque)  # By (node, the number of its socket).
        self.pairs = Counter()  # By (creator, receiver).
        self.rotations = []
        self.listeners = {}  # By node, while it waits for a peer: the sockets that have connected.
        self.listening = threading.Condition()

    def add(self, state, *qubits):
        self.state = np.multiply.outer(self.state, state)
        self.axes += qubits

    def apply(self, matrix, *qubits):
        axes, front = [self.axes.index(qubit) for qubit in qubits], range(len(qubits))
        moved = np.moveaxis(self.state, axes, front)
        product = matrix @ moved.reshape(len(matrix), -1)
        self.state = np.moveaxis(product.reshape(moved.shape), front, axes)

    def take(self, qubit, draw):
        """Measure a qubit, and leave it out of the state."""
        halves = np.moveaxis(self.state, self.axes.index(qubit), 0)
        outcome = int(draw < np.linalg.norm(halves[1]) ** 2)
        self.state = halves[outcome] / np.linalg.norm(halves[outcome])
        self.axes.remove(qubit)
        return outcome


class _Executor(Executor):
    def __init__(self, name, instr_log_dir, world):
        super().__init__(name, instr_log_dir)
        self.world, self.random = world, random.Random(f"{world.seed} {name}")

    @property
    def node_id(self):
        return DebugConnection.node_ids[self.name]

    def _qubit(self, subroutine_id, address):
        return self.node_id, self._get_position(subroutine_id, address)

    def _do_single_qubit_instr(self, instr, subroutine_id, address):
        if instr.mnemonic == "init":
            self.world.add(np.array([1, 0]), self._qubit(subroutine_id, address))
        else:
            self.world.apply(instr.to_matrix(), self._qubit(subroutine_id, address))

    def _do_single_qubit_rotation(self, instr, subroutine_id, address, angle):
        self.world.rotations.append(angle)
        self.world.apply(instr.to_matrix(), self._qubit(subroutine_id, address))

    def _do_two_qubit_instr(self, instr, subroutine_id, *addresses):
        self.world.apply(instr.to_matrix(), *(self._qubit(subroutine_id, each) for each in addresses))

    def _do_meas(self, subroutine_id, q_address):
        qubit = self._qubit(subroutine_id, q_address)
        outcome = self.world.take(qubit, self.random.random())
        self.world.add(np.eye(2)[outcome], qubit)
        return outcome

    def _clear_phys_qubit_in_memory(self, physical_address):
        self.world.take((self.node_id, physical_address), self.random.random())

    def _do_wait(self):
        requests = (*self._epr_create_requests.items(), *self._epr_recv_requests.items())
        ((peer, number),) = [key for key, waiting in requests if waiting]
        arrivals = self.world.arrivals[self.node_id, number]
        assert self.world.changed.wait_for(lambda: arrivals, PATIENCE), "the pair never came"
        half, bell_state, is_receiver, sender = arrivals.popleft()
        assert sender == peer, "the pair is shared with another node"
        address = self._get_unused_physical_qubit()
        self.world.axes[self.world.axes.index(half)] = self.node_id, address
        self._handle_epr_response(
            LinkLayerOKTypeK(
                logical_qubit_id=address,
                directionality_flag=is_receiver,
                purpose_id=number,
                remote_node_id=peer,
                bell_state=bell_state,
            )
        )


class _Link(BaseNetworkStack):
    def __init__(self, executor):
        self.executor, self.far_sockets = executor, {}

    def put(self, request):
        world, ends = self.executor.world, (self.executor.node_id, request.remote_node_id)
        bell_state, halves = self.executor.random.choice(list(_BELL_STATES)), (object(), object())
        world.add(np.array(_BELL_STATES[bell_state]) / np.sqrt(2), *halves)
        world.pairs[ends] += request.number
        world.arrivals[ends[0], request.purpose_id].append((halves[0], bell_state, 0, ends[1]))
        world.arrivals[ends[1], self.far_sockets[request.purpose_id]].append(
            (halves[1], bell_state, 1, ends[0])
        )
        world.changed.notify_all()

    def setup_epr_socket(self, epr_socket_id, remote_node_id, remote_epr_socket_id, timeout=1):
        assert epr_socket_id not in self.far_sockets, "two peers share a socket"
        self.far_sockets[epr_socket_id] = remote_epr_socket_id

    def get_purpose_id(self, remote_node_id, epr_socket_id):
        return epr_socket_id


class _Controller(QNodeController):
    @classmethod
    def _get_executor_class(cls, flavour=None):
        return _Executor

    def stop(self):
        pass

    def _mark_message_finished(self, msg_id, msg):
        pass


class _Connection(BaseNetQASMConnection):
    world = None

    def __init__(self, app_name, **keywords):
        self.controller = _Controller(app_name, world=self.world)
        self.controller.network_stack = _Link(self.controller._executor)
        super().__init__(app_name, **keywords)

    def _get_network_info(self):
        return DebugNetworkInfo

    def _commit_serialized_message(self, raw_msg, block=True, callback=None):
        with self.world.changed:
            list(self.controller.handle_netqasm_message(0, deserialize_host_msg(raw_msg)))


class _AnyPeerSocket:
    """The node whose name comes first listens. It takes the last to connect, and hangs up on the others."""

    def __init__(self, name, peer, log_config=None):
        world = _Connection.world
        with world.listening:
            if name < peer:
                callers = world.listeners[name] = []
                world.listening.notify_all()
                assert world.listening.wait_for(lambda: callers, PATIENCE), "no peer connected"
                world.listening.wait(0.002)
                *others, self.end = world.listeners.pop(name)
                for end in others:
                    end.close()
            elif world.listening.wait_for(lambda: peer in world.listeners, 0.02):
                self.end, far_end = socket.socketpair()
                world.listeners[peer].append(far_end)
                world.listening.notify_all()
            else:
                raise ConnectionRefusedError
        self.end.settimeout(PATIENCE)
        weakref.finalize(self, self.end.close)

    def send(self, text):
        self.end.sendall(text.encode())

    def recv(self, maxsize):
        return self.end.recv(maxsize).decode()


def run_application(folder, shots, late=None):
    """For each shot: its registers as {name: {index: value}}, and its World.

    Bits go by the SDK's own sockets. If a node is to start `late`, they go by ones that take any peer.
    """
    files = load_app_files(folder)
    with (
        mock.patch.dict(os.environ, NETQASM_SIMULATOR="debug"),
        mock.patch("netqasm.sdk.external.NetQASMConnection", _Connection),
        mock.patch("netqasm.sdk.external.Socket", _AnyPeerSocket) if late else nullcontext(),
        mock.patch.object(DebugConnection, "node_ids", {name: int(name[3:]) for name in files}),
        mock.patch.multiple(_SocketHub, _CONNECT_SLEEP_TIME=2e-4, _RECV_SLEEP_TIME=2e-4),
    ):
        mains = {name: runpy.run_path(str(Path(folder, file)))["main"] for name, file in files.items()}
        return [_run_shot(mains, World(shot), late) for shot in range(shots)]


def _run_shot(mains, world, late):
    reset_socket_hub()
    SharedMemoryManager.reset_memories()
    _Connection.world = world
    results = {}

    def run(name):
        time.sleep(0.05 * (name == late))
        results[name] = mains[name](app_config=default_app_config(name, mains[name]))

    threads = [threading.Thread(target=run, args=(name,), daemon=True) for name in mains]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(PATIENCE)
    assert results.keys() == mains.keys(), "a node failed, or never finished"
    registers = defaultdict(dict)
    for result in results.values():
        for name, bits in result.items():
            assert registers[name].keys().isdisjoint(bits), "two nodes report one bit"
            registers[name] |= bits
    return dict(registers), world
