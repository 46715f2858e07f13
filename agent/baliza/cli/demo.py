"""`baliza demo`"""

import argparse
import contextlib
import tempfile
from pathlib import Path

from baliza.cli.main import bounded, exit_on_sigterm
from baliza.rig import demo
from baliza.rig.simulator import Simulator


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds",
        type=bounded(1, 86400),
        default=55.0,
        metavar="N",
        help="how long the patrol lasts",
    )


def main(args: argparse.Namespace) -> int:
    exit_on_sigterm()
    with (
        tempfile.TemporaryDirectory(prefix="baliza-demo-") as folder,
        contextlib.closing(Simulator(Path(folder), "sim7600")) as bench,
    ):
        return 0 if demo.show(bench, args.seconds) else 1
