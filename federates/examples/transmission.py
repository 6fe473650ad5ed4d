"""A transmission network, solved by pandapower, with a feeder at each of some buses.

For each NAME=BUS it subscribes to NAME/power (complex, MVA, positive when drawn) and publishes
transmission/NAME/voltage (complex, pu). It solves whenever a power arrives, so it needs no step of
its own and iterates with any feeder that asks to. It needs: pip install "gridloop[transmission]"
"""

import argparse
import cmath
import json
import math
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import helics as h

FOR_EVER_S = 1e9  # a request for HELICS's own largest time can hang
ASK_EVERY_S, SILENT_S = 3, 10


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("network", help="a pandapower JSON file, or a case of its own: case9")
    parser.add_argument("feeders", nargs="+", metavar="NAME=BUS", help="BUS is an index in net.bus")
    parser.add_argument("--port", type=int, default=23404, help="the broker's port")
    parser.add_argument("--guest", action="store_true", help="join a broker; do not host one")
    return parser.parse_args()


def refuse(message):
    print(message, file=sys.stderr)
    sys.exit(2)


def host(port, federates):
    """A broker in this process, on loopback, so that it cannot outlive the run."""
    try:
        for each in (port, port + 1):
            socket.create_server(("127.0.0.1", each)).close()
    except (OSError, OverflowError):
        refuse(f"port {port} or the next cannot be used; give every federate another --port")
    return h.helicsCreateBroker(
        "zmq",
        "",
        f"--federates={federates} --local_interface=tcp://127.0.0.1 --port={port} "
        "--timeout=120s --terminate_on_error",
    )


def mind(broker, names, done):
    """HELICS would wait for ever on a federate that is killed. While one lives, it answers."""
    while not done.wait(ASK_EVERY_S):
        for name in names:
            asking = threading.Thread(target=ask, args=(broker, name), daemon=True)
            asking.start()
            for _ in range(SILENT_S):  # in parts, so that Ctrl-Z counts for a second at most
                asking.join(1)
            if asking.is_alive() and not done.is_set():
                why = f"{name} no longer answers: its process has died, or is suspended"
                print(f"The federation failed: {why}", file=sys.stderr, flush=True)
                h.helicsBrokerGlobalError(broker, 1, why.encode())
                time.sleep(1)  # for that to reach the others
                os._exit(1)


def ask(broker, name):
    with suppress(h.HelicsException):
        h.helicsQueryBrokerExecute(h.helicsCreateQuery(name, "global_time_debugging"), broker)


class Grid:
    def __init__(self, network, feeders):
        try:
            import pandapower.networks
        except ImportError:
            refuse('pandapower is missing; pip install "gridloop[transmission]"')
        self.pandapower = pandapower
        if Path(network).is_file():
            try:
                self.net = pandapower.from_json(network)
            except Exception as error:
                refuse(f"{network} is not a pandapower network ({error}); save it with to_json")
        elif network.startswith("case") and hasattr(pandapower.networks, network):
            self.net = getattr(pandapower.networks, network)()
        else:
            refuse(f'no file or pandapower case "{network}"; try case9')
        self.buses, self.loads = {}, {}
        for feeder in feeders:
            name, _, bus = feeder.rpartition("=")
            if not (name and bus.isdecimal() and int(bus) in self.net.bus.index):
                refuse(
                    f'"{feeder}" is not a name and a bus; write NAME=BUS, with an index in net.bus'
                )
            if name in self.buses:
                refuse(f'"{name}" is there twice; give each feeder its own name')
            self.buses[name] = int(bus)
            self.loads[name] = pandapower.create_load(self.net, int(bus), p_mw=0.0, name=name)

    def solve(self, mva):
        """Each feeder's voltage, given the powers that have changed."""
        for name, power in mva.items():
            if not abs(power) < 1e30:  # HELICS gives about -1e49 for what is not a number
                raise ValueError(f"{name}/power was refused: it is {power}")
            self.net.load.loc[self.loads[name], ["p_mw", "q_mvar"]] = power.real, power.imag
        self.pandapower.runpp(self.net, numba=False)  # compiling would take longer than it saves
        results = self.net.res_bus
        return {
            name: cmath.rect(results.vm_pu[bus], math.radians(results.va_degree[bus]))
            for name, bus in self.buses.items()
        }


def serve(federate, grid):
    inputs = {name: federate.register_subscription(f"{name}/power") for name in grid.buses}
    outputs = {
        name: federate.register_global_publication(f"transmission/{name}/voltage", "complex", "pu")
        for name in grid.buses
    }
    federate.enter_initializing_mode()
    for name, port in inputs.items():
        if not h.helicsInputGetOption(port, h.HELICS_HANDLE_OPTION_CONNECTIONS):
            raise ValueError(f"no federate publishes {name}/power")
        if (unit := h.helicsInputGetInjectionUnits(port)) not in ("", "MVA"):
            raise ValueError(f"{name}/power is in {unit}; publish it in MVA")
    for name, voltage in grid.solve({}).items():
        outputs[name].publish(voltage)
    federate.enter_executing_mode()

    mva = dict.fromkeys(grid.buses, 0j)
    while True:
        time_s, outcome = h.helicsFederateRequestTimeIterative(
            federate, FOR_EVER_S, h.HELICS_ITERATION_REQUEST_ITERATE_IF_NEEDED
        )
        if outcome in (h.HELICS_ITERATION_RESULT_HALTED, h.HELICS_ITERATION_RESULT_ERROR):
            sys.exit("The federation failed: another federate ended it; see the others' output")
        if time_s >= FOR_EVER_S:
            return  # every feeder has left
        mva |= {name: port.complex for name, port in inputs.items() if port.is_updated()}
        for name, voltage in grid.solve(mva).items():
            outputs[name].publish(voltage)


def main():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's handler would wait for HELICS to return
    given = arguments()
    grid = Grid(given.network, given.feeders)
    broker = None if given.guest else host(given.port, 1 + len(grid.buses))
    config = {
        "name": "transmission",
        "core_type": "zmq",
        "core_init_string": f"--brokerport={given.port} --networkretries=30",
    }
    federate = h.helicsCreateValueFederateFromConfig(json.dumps(config))
    done = threading.Event()
    if broker:
        threading.Thread(target=mind, args=(broker, grid.buses, done)).start()
    try:
        serve(federate, grid)
    except h.HelicsException as error:
        sys.exit(f"The federation failed: {error}")
    except Exception as error:
        federate.global_error(1, f"transmission: {error}")
        sys.exit(f"transmission: {error}")
    finally:
        done.set()
    federate.disconnect()
    if broker:
        broker.wait_for_disconnect()


if __name__ == "__main__":
    main()
