"""The program that holds the simulator's federate. All use of the HELICS library is in this module.

A call to HELICS can block for ever, and no signal ends it. So the federate has a process of its own, which the run can
abandon. `helics_process.py` starts it. They exchange lines of JSON:

    to it                                        from it
    {"options", "values", "done"}                {"connected"}, then {"unconnected", "offered"} once all have joined
    {"values", "until_s"}                        {"values", "ages_s", "absent"} once that time is granted
    {"values"}, the last                         {"error"} in place of any of these, and then no more

`values` follow the order of the publications or inputs, and null publishes nothing. `done` lists the publications that
are set to 1 on leaving, which the federate does as soon as its standard input closes.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import helics

Message = dict[str, Any]
_GRACE_S = 1.0  # for a call to return once the run has ended
_PARTING_MS = 500  # for the last messages to reach the broker


class Federate:
    """A value federate, connected to its broker."""

    def __init__(self, options: Message, done: list[int]) -> None:
        self._federate = federate = helics.helicsCreateValueFederateFromConfig(json.dumps(options))
        self._publications = [
            helics.helicsFederateGetPublicationByIndex(federate, i) for i in range(len(options["publications"]))
        ]
        self._inputs = [helics.helicsFederateGetInputByIndex(federate, i) for i in range(len(options["inputs"]))]
        self._core = helics.helicsFederateGetCore(federate)
        self._done = done
        self._updated_s: list[float | None] = [None] * len(self._inputs)
        self._granted_s = 0.0
        self._unconnected: list[int] = []
        self._controllers: dict[int, set[int]] = {}  # the numbers of an input's publishers
        self._left: set[int] = set()

    def join(self, values: list[float | None]) -> Message:
        """Wait for the other federates. They find these values at time 0."""
        helics.helicsFederateEnterInitializingMode(self._federate)
        self.publish(values)
        helics.helicsFederateEnterExecutingMode(self._federate)
        self._find_sources()
        keys = self._query("root", "publications") if self._unconnected else []
        own = {publication.name for publication in self._publications}
        return {"unconnected": self._unconnected, "offered": [key for key in keys if key not in own]}

    def publish(self, values: list[float | None]) -> None:
        """At the time that was last granted."""
        for publication, value in zip(self._publications, values, strict=False):
            if value is not None:
                helics.helicsPublicationPublishDouble(publication, value)

    def advance(self, until_s: float) -> Message:
        """Wait until every peer has reached that time, and read the inputs."""
        granted_s = helics.helicsFederateRequestTime(self._federate, until_s)
        if granted_s >= helics.HELICS_TIME_MAXTIME:
            raise helics.HelicsException("the federation was stopped")
        updated = {index for index, handle in enumerate(self._inputs) if helics.helicsInputIsUpdated(handle)}
        for index in updated:
            self._updated_s[index] = self._granted_s
        ages_s = [None if then_s is None else self._granted_s - then_s for then_s in self._updated_s]
        self._granted_s = granted_s
        held = {index: peers for index, peers in self._controllers.items() if index not in updated}
        if any(peers - self._left for peers in held.values()):
            states = self._query("root", "current_state")["federates"]
            self._left = {row["attributes"]["id"] for row in states if row["state"] in ("disconnected", "error")}
        return {
            "values": [helics.helicsInputGetDouble(handle) for handle in self._inputs],
            "ages_s": ages_s,
            "absent": self._unconnected + [index for index, peers in held.items() if peers <= self._left],
        }

    def leave(self) -> None:
        """Say that the run is done, and disconnect."""
        for index in self._done:
            helics.helicsPublicationPublishDouble(self._publications[index], 1.0)
        helics.helicsFederateDisconnect(self._federate)
        helics.helicsCoreWaitForDisconnect(self._core, _PARTING_MS)

    def abort(self, reason: str) -> None:
        """End the federation with an error, so that no peer waits. Unlike `leave`, this works during another call."""
        with suppress(helics.HelicsException):
            helics.helicsFederateGlobalError(self._federate, helics.HELICS_ERROR_USER_ABORT, reason)
            helics.helicsCoreWaitForDisconnect(self._core, _PARTING_MS)

    def _find_sources(self) -> None:
        """Find the inputs that nobody feeds, and those that are fed only by peers that listen to this federate.

        Only such a peer's leaving means that its values have ended. Any other, such as a player of a file, runs ahead
        and may have left long before its values are due.
        """
        graph = self._query(self._federate.name, "data_flow_graph")
        listeners = {target["federate"] for row in graph.get("publications", []) for target in row.get("targets", [])}
        sources = {row.get("key"): row.get("sources", []) for row in graph.get("inputs", [])}
        for index, handle in enumerate(self._inputs):
            peers = {source["federate"] for source in sources[helics.helicsInputGetName(handle)]}
            if not peers:
                self._unconnected.append(index)
            elif peers <= listeners:
                self._controllers[index] = peers

    def _query(self, target: str, question: str) -> Any:
        """Ask only what the target knows itself: a question that a broker passes on to all may never be answered."""
        query = helics.helicsCreateQuery(target, question)
        helics.helicsQuerySetOrdering(query, helics.HELICS_SEQUENCING_MODE_ORDERED)
        answer = helics.helicsQueryExecute(query, self._federate)
        helics.helicsQueryFree(query)
        if isinstance(answer, dict) and "error" in answer:
            raise helics.HelicsException(f"the query {question!r} failed: {answer['error']}")
        return answer


class FederateProgram:
    """The main thread talks to HELICS, and another listens to the run."""

    def __init__(self, reply: Callable[[Message], None]) -> None:
        self._reply = reply
        self._requests = SimpleQueue[Message | None]()
        self._federate: Federate | None = None

    def run(self) -> None:
        """Serve the run's requests, and end the process. Python's usual exit closes the library, which may block."""
        threading.Thread(target=self._listen, daemon=True).start()
        try:
            self._serve()
        except helics.HelicsException as error:
            self._reply({"error": str(error)})
            self._abort(f"hcng-sim failed: {error}")
        os._exit(0)

    def _serve(self) -> None:
        if not (first := self._requests.get()):
            return
        self._federate = federate = Federate(first["options"], first["done"])
        self._reply({"connected": True})
        self._reply(federate.join(first["values"]))
        while request := self._requests.get():
            federate.publish(request["values"])
            if "until_s" in request:
                self._reply(federate.advance(request["until_s"]))
        self._federate = None  # there is nothing to abort any more
        federate.leave()

    def _listen(self) -> None:
        """The input also closes if the run is killed, so this process never outlives it for long."""
        with suppress(ValueError):  # a run that is killed may leave half a line
            for line in sys.stdin.buffer:
                self._requests.put(json.loads(line))
        self._requests.put(None)
        threading.Timer(2 * _GRACE_S, os._exit, [0]).start()
        time.sleep(_GRACE_S)
        self._abort("hcng-sim ended while it was waiting for another federate")

    def _abort(self, reason: str) -> None:
        if self._federate:
            self._federate.abort(reason)


def _main() -> None:
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding="ascii")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # HELICS logs to standard output

    def reply(message: Message) -> None:
        with suppress(BrokenPipeError):
            print(json.dumps(message), file=replies, flush=True)

    FederateProgram(reply).run()


if __name__ == "__main__":
    _main()
