"""A controller to put in place of gridloop's. It needs only helics and numpy.

While a voltage is too high, the inverters that move it most absorb kvar, and then curtail.
"""

import argparse
import json

import helics as h
import numpy as np

GAIN = 0.5  # the share of an excess to remove in a step
MARGIN_PU = 0.005
HOP = 3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=23404, help="the broker's port")
port = parser.parse_args().port

config = {
    "name": "controller",
    "core_type": "zmq",
    "core_init_string": f"--brokerport={port} --networkretries=30",
    "uninterruptible": True,
    "publications": [
        {"key": "controller/cap_kw", "global": True, "type": "double_vector", "unit": "kW"},
        {"key": "controller/kvar", "global": True, "type": "double_vector", "unit": "kVAR"},
    ],
    "subscriptions": [{"key": "estimator/voltage_pu"}],
}
federate = h.helicsCreateValueFederateFromConfig(json.dumps(config))
try:
    federate.enter_initializing_mode()  # from here on, the globals are set
    layout = federate.query("global_value", "gridloop/layout")
    slopes = federate.query("global_value", "gridloop/sensitivity")
    federate.enter_executing_mode()

    kw, kvar = np.array(layout["rating_kw"]), np.array(layout["rating_kvar"])
    relief_pu = np.maximum(np.array(slopes["pu_per_kvar"]) * kvar, 0)  # by node and inverter
    effort = np.zeros(len(kw))  # to 1 is kvar; from 1 to 2 is kW
    for step in range(layout["steps"]):
        for round_ in range(layout["rounds"]):
            federate.request_time(step * layout["step_s"] + (5 * round_ + HOP) * layout["hop_s"])
            voltage_pu = np.array(federate.subscriptions["estimator/voltage_pu"].vector)
            excess_pu = voltage_pu - (layout["v_max_pu"] - MARGIN_PU)
            # Each inverter minds the worst of the nodes that it has a real hold on.
            minded = relief_pu >= 0.2 * relief_pu.max(axis=0)
            worst_pu = np.where(minded, excess_pu[:, None], -np.inf).max(axis=0)
            effort = np.clip(effort + GAIN * worst_pu / (relief_pu.sum(axis=1).max() + 0.05), 0, 2)
            federate.publications["controller/cap_kw"].publish(list(kw * np.minimum(2 - effort, 1)))
            federate.publications["controller/kvar"].publish(list(-kvar * np.minimum(effort, 1)))
except BaseException as error:
    federate.global_error(1, f"controller: {error!r}")  # or the others would carry on without it
    raise
federate.disconnect()
