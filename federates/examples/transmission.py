"""A transmission network, solved by pandapower, with a feeder at each of some buses.

For each NAME=BUS it subscribes to NAME/power (complex, MVA, positive when drawn) and publishes
transmission/NAME/voltage (complex, pu). It solves whenever a power arrives, so it needs no step of
its own and iterates with any feeder that asks to. It needs: pip install "gridloop[transmission]"
"""

import argparse
import cmath
import json
import math
import socket
import sys
from pathlib import Path

import helics as h

FOR_EVER_S = 1e9  # a request for HELICS's own largest time can hang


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
        if time_s >= FOR_EVER_S or outcome == h.HELICS_ITERATION_RESULT_HALTED:
            return  # every feeder has left
        mva |= {name: port.complex for name, port in inputs.items() if port.is_updated()}
        for name, voltage in grid.solve(mva).items():
            outputs[name].publish(voltage)


def main():
    given = arguments()
    grid = Grid(given.network, given.feeders)
    broker = None if given.guest else host(given.port, 1 + len(grid.buses))
    config = {
        "name": "transmission",
        "core_type": "zmq",
        "core_init_string": f"--brokerport={given.port} --use_os_port --networkretries=30",
    }
    federate = h.helicsCreateValueFederateFromConfig(json.dumps(config))
    try:
        serve(federate, grid)
    except h.HelicsException as error:
        sys.exit(f"The federation failed: {error}")
    except Exception as error:
        federate.global_error(1, f"transmission: {error}")
        sys.exit(f"transmission: {error}")
    federate.disconnect()
    if broker:
        broker.wait_for_disconnect()


if __name__ == "__main__":
    main()
