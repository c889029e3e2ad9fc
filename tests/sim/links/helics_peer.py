"""A federate for the tests, as a program: CONFIG SCRIPT.

The script maps a time in seconds to the values that are published then, or to a mishap. On leaving, it prints what it
read at each time, and the units that came with it.
"""

import json
import os
import signal
import sys

import helics

federate = helics.helicsCreateValueFederateFromConfig(sys.argv[1])
script = json.loads(sys.argv[2])
inputs = {handle.target: handle for handle in map(federate.get_subscription_by_index, range(federate.n_inputs))}
federate.enter_executing_mode()
units = {key: helics.helicsInputGetInjectionUnits(handle) for key, handle in inputs.items()}
read = {}
time_s = 0
while True:
    read[time_s] = {key: handle.double for key, handle in inputs.items()}
    action = script.get(str(time_s), {})
    if action == "leave" or read[time_s].get("hcng/done"):
        break
    if action == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    elif action == "wait":
        sys.stdin.readline()
    else:
        for key, value in action.items():
            federate.get_publication_by_name(key).publish(float(value))
    try:
        time_s = round(federate.request_next_step())
    except helics.HelicsException as error:
        print(json.dumps({"error": str(error)}))
        sys.exit()
federate.disconnect()
print(json.dumps({"read": read, "units": units}))
