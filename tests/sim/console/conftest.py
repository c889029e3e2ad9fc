import json
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest

from scenarios.loading import load_case
from sim.console.server import listen, serving
from sim.console.session import Session

# The town's pressure follows the source's, which an operator can set, and the field's flow has a range.
CASE = """
format = 1
name = "valley"
time = { hours = 2 }

[gas]
relative_density = 0.6
hhv_mj_kg = 52.0
nodes = [{ name = "entry" }, { name = "town", p_min_bar = 45 }, { name = '<b>"x"<b>' }]
pipes = [
    { name = "main", from = "entry", to = "town", length_km = 20, diameter_mm = 500, friction = 0.01 },
    { name = "=1+1", from = "town", to = '<b>"x"<b>', length_km = 2, diameter_mm = 500, friction = 0.01 },
]
sources = [
    { name = "supply", node = "entry", pressure_bar = 50 },
    { name = "field", node = "town", flow_kg_s = { time_s = [0, 7200], value = [1, 3] }, flow_max_kg_s = 5 },
]
loads = [{ name = "demand", node = "town", power_mw = 1000 }]
"""


class Client:
    """Speaks to a console over a real socket."""

    def __init__(self, link):
        address = urlsplit(link)
        self.host, self.port, self.token = address.hostname, address.port, address.fragment.removeprefix("token=")

    def request(self, path, body=None, **headers):
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        with closing(HTTPConnection(self.host, self.port, timeout=120)) as connection:
            sent = {name: value for name, value in headers.items() if value is not None}
            connection.request("GET" if body is None else "POST", path, body, sent)
            response = connection.getresponse()
            return response.status, response.read()

    def get(self, route, **query):
        return self._json(*self.request(f"/api/{route}?{urlencode(query, doseq=True)}"))

    def do(self, do, **rest):
        return self._json(*self.request("/api/command", json.dumps({"do": do, **rest})))

    def refused(self, do, status=400, **rest):
        found, body = self.request("/api/command", json.dumps({"do": do, **rest}))
        assert found == status, body
        return json.loads(body)["error"]

    def value(self, name, **query):
        names = [channel["name"] for channel in self.get("about")["channels"]]
        return self.get("state", **query)["values"][names.index(name)]

    def until(self, condition):
        deadline_s = time.monotonic() + 120
        while not condition(state := self.get("state")):
            assert state["status"] != "failed", state["failure"]
            assert time.monotonic() < deadline_s, state["status"]
            time.sleep(0.02)
        return state

    def finish(self):
        self.do("finish")
        return self.until(lambda state: state["status"] == "finished")

    @staticmethod
    def _json(status, body):
        assert status == 200, body
        return json.loads(body, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def client():
    return Client


@pytest.fixture
def valley(tmp_path):
    """`valley(text)` is the path of a small gas case with that text added."""

    def write(added=""):
        (path := tmp_path / "valley.toml").write_text(CASE + added)
        return path

    return write


@pytest.fixture
def servers():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def show(servers):
    """Serves a session or a recording, and returns the instructor's and the trainee's clients."""

    def clients(source):
        links = servers.enter_context(serving(source, listen()))
        return Client(links["instructor"]), Client(links["trainee"])

    return clients


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "shift"


@pytest.fixture
def console(servers, show, valley, folder):
    def opened(added="", case=None, plan=None, **options):
        return show(servers.enter_context(Session(case or load_case(valley(added)), plan, folder, **options)))

    return opened
