"""An estimator to put in place of gridloop's. It needs only helics and numpy.

It adds the inverters' reported output to the forecast, through fixed sensitivities, and shifts all
the voltages by the recent mean error at the sensors of voltage magnitude.
"""

import argparse
import json

import helics as h
import numpy as np

GAIN = 0.02  # the weight of one reading in the shift
STD_PU = 0.005
HOP = 2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=23404, help="the broker's port")
port = parser.parse_args().port

ports = ("voltage_pu", "voltage_std_pu", "der_kw", "der_kvar", "der_available_kw")
config = {
    "name": "estimator",
    "core_type": "zmq",
    "core_init_string": f"--brokerport={port} --networkretries=30",
    "uninterruptible": True,
    "publications": [
        {"key": f"estimator/{name}", "global": True, "type": "double_vector"} for name in ports
    ],
    "endpoints": [{"name": "estimator/reports", "global": True, "type": "json"}],
}
federate = h.helicsCreateCombinationFederateFromConfig(json.dumps(config))
try:
    federate.enter_initializing_mode()  # from here on, the globals are set
    layout = federate.query("global_value", "gridloop/layout")
    slopes = federate.query("global_value", "gridloop/sensitivity")
    federate.enter_executing_mode()

    inbox = federate.endpoints["estimator/reports"]
    inverters, nodes = (layout["values"][f"estimator/{name}"] for name in ("der_kw", "voltage_pu"))
    base_pu, per_kw, per_kvar = (
        np.array(slopes[key]) for key in ("voltage_pu", "pu_per_kw", "pu_per_kvar")
    )
    sensed = {}  # "v95.1.v" reads the node "95.1"
    for device, about in layout["devices"].items():
        if about["kind"] == "voltage_magnitude" and about["bus"]:
            for name in layout["reports"][device]:
                phase = name.removeprefix(device.removeprefix("sensor.")).removesuffix(".v")
                sensed[name] = nodes.index(about["bus"].partition(".")[0] + phase)
    latest, sampled_s, shift_pu = {}, {}, 0.0
    for step in range(layout["steps"]):
        for round_ in range(layout["rounds"]):
            federate.request_time(step * layout["step_s"] + (5 * round_ + HOP) * layout["hop_s"])
            fresh = {}
            while inbox.has_message():
                packet = json.loads(inbox.get_message().raw_data)
                device = packet["device"]
                if packet["sampled_s"] >= sampled_s.get(device, 0):  # not overtaken on the way
                    sampled_s[device] = packet["sampled_s"]
                    fresh |= zip(layout["reports"][device], packet["values"], strict=True)
            latest |= fresh
            kw, kvar, available_kw = (
                np.array([latest.get(f"{inverter}.{part}", 0.0) for inverter in inverters])
                for part in ("kw", "kvar", "available_kw")
            )
            voltage_pu = base_pu + per_kw @ kw + per_kvar @ kvar
            for name, node in sensed.items():
                if name not in fresh:
                    continue
                error_pu = fresh[name] / layout["base_v"][node] - voltage_pu[node]
                shift_pu += GAIN * (error_pu - shift_pu)
            answers = (voltage_pu + shift_pu, np.full(len(nodes), STD_PU), kw, kvar, available_kw)
            for name, values in zip(ports, answers, strict=True):
                federate.publications[f"estimator/{name}"].publish(list(values))
except BaseException as error:
    federate.global_error(1, f"estimator: {error!r}")  # or the others would carry on without it
    raise
federate.disconnect()
