"""The files that set up Prometheus and Grafana to follow a run."""

import json
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

from hcng_base.errors import InputError
from monitoring.addresses import read_address
from monitoring.dashboards.grafana import DATASOURCE_UID, dashboard

_DASHBOARDS = "grafana/dashboards"


def dashboard_files(folder: Path, metrics: Sequence[str], prometheus: str) -> dict[str, str]:
    """Each file's text, by its path within the folder. Prometheus scrapes `metrics`, and Grafana asks `prometheus`."""
    targets = list(dict.fromkeys(_reachable(address, "`metrics`", "127.0.0.1:9108") for address in metrics))
    url = "http://" + _reachable(prometheus, "`prometheus`", "127.0.0.1:9090")
    path = str(folder.resolve() / _DASHBOARDS)
    if not path.isprintable():
        raise InputError(f"the folder {str(folder)!r} cannot be named in Grafana's settings; choose a plainer name")
    return {
        "prometheus.yml": _filled("prometheus.yml", targets=targets),
        "recording-rules.yml": _shipped("recording-rules.yml"),
        "alerts.yml": _shipped("alerts.yml"),
        f"{_DASHBOARDS}/hcng-sim.json": json.dumps(dashboard(), indent=2) + "\n",
        "grafana/provisioning/datasources/hcng-sim.yml": _filled("datasource.yml", uid=DATASOURCE_UID, url=url),
        # Grafana reads a lone $ as the start of an environment variable.
        "grafana/provisioning/dashboards/hcng-sim.yml": _filled("provider.yml", path=path.replace("$", "$$")),
    }


def _reachable(text: str, parameter: str, example: str) -> str:
    address = read_address(text, parameter, example)
    if not address.port or address.host in ("0.0.0.0", "::"):
        raise InputError(f"{parameter} is {text!r}, which cannot be connected to; give one host and port, as {example}")
    return str(address)


def _shipped(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text(encoding="utf-8")


def _filled(name: str, **values: object) -> str:
    """The values go in as JSON, which is YAML too."""
    quoted = {key: json.dumps(value, ensure_ascii=False) for key, value in values.items()}
    return Template(_shipped(name)).substitute(quoted)
