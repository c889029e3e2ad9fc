"""`hcng-sim dashboards`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sim.cli.options import Json


def dashboards(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where the files go.", show_default=False)],
    metrics: Annotated[
        list[str] | None, Option(metavar="HOST:PORT", help="A run's --metrics (127.0.0.1:9108). May be repeated.")
    ] = None,
    prometheus: Annotated[str, Option(metavar="HOST:PORT", help="Where Grafana finds Prometheus.")] = "127.0.0.1:9090",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the files that an earlier call wrote.")] = False,
    as_json: Json = False,
) -> None:
    """Write a Prometheus configuration, its rules and alerts, and a Grafana dashboard with provisioning."""
    from hcng_base.files import write_text
    from monitoring.dashboards import dashboard_files
    from sim.runs import folders

    metrics = metrics or ["127.0.0.1:9108"]
    files = dashboard_files(folder, metrics, prometheus)
    for name in files:
        folders.require_free(folder, [name], overwrite)
    for name, text in files.items():
        write_text(folder / name, text)

    paths = [str(folder / name) for name in files]
    settings = f"--config.file={folder / 'prometheus.yml'}", f"--storage.tsdb.path={folder / 'data'}"
    advice = [
        "Start Prometheus, and then a run:",
        "  " + shlex.join(["prometheus", *settings, f"--web.listen-address={prometheus}"]),
        "  " + shlex.join(["hcng-sim", "run", "demo", "--speed", "600", "--metrics", metrics[0]]),
        "Start Grafana with this in its environment:",
        f"  GF_PATHS_PROVISIONING={shlex.quote(str(folder.resolve() / 'grafana/provisioning'))}",
    ]
    print(json.dumps({"files": paths}) if as_json else "\n".join([*paths, "", *advice]))
