"""Starts the agent from one of two slots, and rolls back a release that fails its trial.

    python3 -I launcher.py SLOTS run --config FILE

It is installed outside the slots and no update replaces it, so it uses the standard library alone,
and what it shares with the agent is a contract between all releases:

- SLOTS/state.json, as `load` returns it. The agent adds `trial`, and exits with RESTART.
- BALIZA_SLOT, in the agent's environment, is the slot's folder.
- Over NOTIFY_SOCKET the agent sends WATCHDOG=1; BALIZA_CONFIRMED=1 once it has taken a point and
  reached the broker; and BALIZA_BUSY=1 during an emergency, which a mere silence must not break.
"""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

FORMAT = 1
SLOTS = ("a", "b")
RELEASE = "release.json"  # written into a slot last, so a slot that has it is whole
RESTART = 75
MAX_STARTS = 4  # of one trial, since a power cut is not the release's fault
HANG_SECONDS = 60.0
STOP_SECONDS = 15.0
REMEMBERED = 20
_RELAYED = ("READY", "STATUS", "WATCHDOG", "STOPPING")


def load(folder: Path) -> dict[str, Any]:
    """`active` is a slot; `trial` has slot, version, seconds and starts; `failed` is by version."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        state: dict[str, Any] = json.loads((folder / "state.json").read_bytes())
        if state["active"] in SLOTS:
            return {"trial": None, "failed": {}, **state}
    whole = [slot for slot in SLOTS if (folder / slot / RELEASE).exists()]
    older = min(whole, key=lambda slot: (folder / slot / RELEASE).stat().st_mtime, default=SLOTS[0])
    return {"format": FORMAT, "active": older, "trial": None, "failed": {}}


def save(folder: Path, state: dict[str, Any]) -> None:
    with (folder / "state.new").open("w") as file:
        json.dump(state, file)
        file.flush()
        os.fsync(file.fileno())
    (folder / "state.new").replace(folder / "state.json")
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def with_failure(state: dict[str, Any], version: str, why: str) -> dict[str, Any]:
    """`why` is crashed, hung, silent or interrupted."""
    failed = dict(state["failed"])
    failed[version] = {"why": why, "tries": failed.pop(version, {}).get("tries", 0) + 1}
    return state | {"trial": None, "failed": dict(list(failed.items())[-REMEMBERED:])}


class Launcher:
    def __init__(self, folder: Path, arguments: list[str]) -> None:
        self._folder, self._arguments = folder, arguments
        self._manager = os.environ.get("NOTIFY_SOCKET", "")
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(f"\0baliza-launcher-{os.urandom(12).hex()}")
        self._child: subprocess.Popen[bytes] | None = None
        self._trial: dict[str, Any] | None = None
        self._stopping = self._gave_up = False
        self._pinged = self._ends = 0.0

    def stop(self, *_signal: object) -> None:
        self._stopping = True
        if self._child:
            self._child.terminate()

    def run(self) -> int:
        while not self._stopping:
            slot = self._choose()
            verdict = self._supervise(self._folder / slot)
            if self._stopping:
                break
            if self._trial and verdict != RESTART:
                self._roll_back(verdict if isinstance(verdict, str) else "crashed")
            elif verdict != RESTART:
                return verdict if isinstance(verdict, int) and verdict >= 0 else 1
        return 0

    def _choose(self) -> str:
        state = load(self._folder)
        self._trial = None if self._gave_up else state["trial"]
        if self._trial:
            self._trial["starts"] += 1
            if self._trial["starts"] > MAX_STARTS or not self._save(state):
                self._roll_back("interrupted")
        return str(self._trial["slot"] if self._trial else state["active"])

    def _supervise(self, slot: Path) -> int | str:
        """The agent's exit code or, on trial, why it was ended."""
        address = "@" + self._socket.getsockname()[1:].decode()
        environment = {**os.environ, "BALIZA_SLOT": str(slot), "NOTIFY_SOCKET": address}
        command = [str(slot / "bin/python"), "-I", "-m", "baliza", *self._arguments]
        allowed = self._trial["seconds"] if self._trial else 0.0
        self._pinged = time.monotonic()
        self._ends = self._pinged + allowed
        try:
            child = self._child = subprocess.Popen(command, env=environment)
        except OSError as error:
            _say(f"cannot start {slot}: {error.strerror}; run the installer again")
            return 1
        if self._stopping:
            child.terminate()
        while child.poll() is None:
            self._listen()
            if self._trial and not self._stopping:
                self._relay("WATCHDOG=1")  # on trial, a hang is ours to deal with
                hung = time.monotonic() > self._pinged + min(HANG_SECONDS, allowed * 0.9)
                if hung or time.monotonic() > self._ends:
                    child.terminate()
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        child.wait(1 if hung else STOP_SECONDS)
                    child.kill()
                    child.wait()
                    return "hung" if hung else "silent"
        return child.returncode

    def _listen(self) -> None:
        self._socket.settimeout(0.5)
        with contextlib.suppress(TimeoutError):
            for line in self._socket.recv(4096).decode(errors="replace").split("\n"):
                name = line.partition("=")[0]
                if name in _RELAYED:
                    self._relay(line)
                if name == "WATCHDOG":
                    self._pinged = time.monotonic()
                elif name == "BALIZA_BUSY":
                    self._ends = max(self._ends, time.monotonic() + HANG_SECONDS)
                elif name == "BALIZA_CONFIRMED" and self._trial:
                    self._confirm(self._trial)

    def _confirm(self, trial: dict[str, Any]) -> None:
        state = load(self._folder)
        state["failed"].pop(trial["version"], None)
        if self._save(state | {"active": trial["slot"], "trial": None}):
            self._trial = None
            _say(f"confirmed {trial['version']}")

    def _roll_back(self, why: str) -> None:
        trial, self._trial = self._trial, None
        if trial:
            _say(f"rolling back {trial['version']}: {why}")
            self._gave_up = not self._save(with_failure(load(self._folder), trial["version"], why))

    def _save(self, state: dict[str, Any]) -> bool:
        try:
            save(self._folder, state)
        except OSError as error:
            _say(f"cannot write in {self._folder}: {error.strerror}")
            return False
        return True

    def _relay(self, line: str) -> None:
        address = "\0" + self._manager[1:] if self._manager.startswith("@") else self._manager
        if address:
            with contextlib.suppress(OSError):
                self._socket.sendto(line.encode(), socket.MSG_DONTWAIT, address)


def _say(text: str) -> None:
    print(f"launcher: {text}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    launcher = Launcher(Path(sys.argv[1]).absolute(), sys.argv[2:])
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, launcher.stop)
    sys.exit(launcher.run())
