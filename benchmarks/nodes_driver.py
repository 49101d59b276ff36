"""Runs one shot of an exported application on SimulaQron, in SimulaQron's own environment.

    python nodes_driver.py APPLICATION ENGINE [NODE:SECONDS]

NODE starts so many seconds late. It writes result.json, in the working folder. `benchmarks.nodes` calls it.
"""

import json
import os
import runpy
import sys
import time
from pathlib import Path

FIRST_PORT = 8000


def late_main(path, seconds):
    def main(app_config):
        time.sleep(seconds)
        return runpy.run_path(path)["main"](app_config)

    return main


def run(folder, engine, late=":0"):
    os.environ["NETQASM_SIMULATOR"] = "simulaqron"
    from netqasm.runtime.application import app_instance_from_path
    from netqasm.runtime.settings import Formalism
    from simulaqron.run.run import run_applications
    from simulaqron.settings import simulaqron_settings
    from simulaqron.settings.simulaqron_config import SimBackend

    # `run_applications` sets this too, but only once it has started the engines.
    simulaqron_settings.sim_backend = SimBackend(engine)
    application, (late_node, seconds) = app_instance_from_path(folder), late.split(":")
    kinds, nodes = ("app_socket", "qnodeos_socket", "vnode_socket"), []
    for index, program in enumerate(application.app.programs):
        ports = enumerate(kinds, FIRST_PORT + len(kinds) * index)
        nodes.append({program.party: {kind: ["127.0.0.1", port] for port, kind in ports}})
        if program.party == late_node:
            program.entry = late_main(f"{folder}/app_{late_node}.py", float(seconds))
    Path("network.json").write_text(json.dumps([{"name": "default", "nodes": nodes, "topology": None}]))
    formalism = Formalism.STAB if engine == "stabilizer" else Formalism.DM
    (result,) = run_applications(
        application, network_cfg="network.json", formalism=formalism, enable_logging=False
    )
    Path("result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    run(*sys.argv[1:])
