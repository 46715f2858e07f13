"""`baliza run`"""

import argparse
import functools
import os
import signal
import sys

from baliza import log
from baliza.cli.check import load
from baliza.cli.main import add_config
from baliza.config import review
from baliza.control import client, local
from baliza.control.console.front import ConsoleFront
from baliza.devices.board import Board
from baliza.errors import UsageError
from baliza.local_socket import Listener
from baliza.runtime.agent import Agent, Ending


def declare(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def main(args: argparse.Namespace) -> int:
    log.to_stderr()
    os.umask(0o077)
    source, config, _rejected = load(args.config)
    lacks = source.lacks(config)
    # A unit with a console, or with no destination yet, starts and says what it lacks.
    unfinished = not config.console and source.tables & {"mininter", "soflex"}
    fatal = [
        fault
        for fault in lacks
        if unfinished and fault in source.lacks(source.with_overrides({})[0])
    ]
    if faults := source.all_faults(config):
        raise UsageError(*(fault.line for fault in (*faults, *lacks)))
    if fatal:
        raise UsageError(*(fault.line for fault in fatal))
    for fault in (*lacks, *review.warnings(config)):
        log.warning(f"config.{fault.key}", problem=fault.problem)
    agent = Agent(source, Board())
    agent.listen(
        Listener(agent.folder / client.SOCKET, functools.partial(local.serve, agent)), "ctl"
    )
    agent.workers.append(ConsoleFront(agent).worker)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda _number, _frame: agent.end(Ending.STOP))
    if agent.run() is Ending.RESTART:
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    return 0
