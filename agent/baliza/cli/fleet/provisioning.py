"""`baliza fleet provision`"""

import argparse
from pathlib import Path
from typing import Any

from baliza.cli.fleet.options import say, tool
from baliza.cli.main import warn
from baliza.fleet import provisioning


def declare(tools: Any) -> None:
    parser = tool(
        tools, "provision", "make each vehicle's files for the boot partition", _provision
    )
    parser.add_argument("vehicles", type=Path, metavar="CSV", help="a row for each vehicle")
    parser.add_argument(
        "--template", type=Path, required=True, metavar="FILE", help="the settings that all share"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")


def _provision(args: argparse.Namespace) -> None:
    notes: list[str] = []
    try:
        vehicles = provisioning.read(args.template, args.vehicles, notes)
    finally:
        for note in notes:
            warn(f"Warning: {note}")
    provisioning.write(vehicles, args.out)
    say(
        f"Wrote a folder for each of {len(vehicles)} vehicles in {args.out}. Keep passwords.csv "
        "there safe."
    )
