"""`hcng-sim keys`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sim.cli.options import Json


def keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="Gets a folder for each party.")] = Path("keys"),
    client: Annotated[
        list[str] | None, Option(metavar="NAME", help="A client to admit (one, named client). May be repeated.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Make CURVE keys for the controller link and the feed, or add clients to existing ones."""
    from monitoring.feed.keys import SIMULATOR, make_keys

    made = make_keys(folder, client or ["client"])
    uses = {path: "`run --keys`" if path.name == SIMULATOR else "a controller, or `watch --keys`" for path in made}
    lines = [f"{path}: for {use}" for path, use in uses.items()]
    print(json.dumps({"folders": list(map(str, made))}) if as_json else "\n".join(lines))
