"""The running agent: its CPU and its delays."""

import contextlib
import os
import socket
import statistics
import threading
import time

from baliza.rig import feed
from baliza.rig.fleet_demo import free_port, serving
from baliza.rig.ministry import stamp_of
from baliza.rig.wires import Pty
from benchmarks.tools import IGNITION_ON, Row, compared, cpu_seconds, paced, percentile
from tests.support import eventually, tool


def _gpsd(lab, port):
    """With one client, which reads all that it is sent."""
    number = free_port()
    os.chmod(port.path, 0o666)
    daemon = lab.stack.enter_context(
        serving([tool("gpsd"), "-N", "-n", "-b", "-S", number, port.path], number)
    )
    client, heard = lab.keep(socket.create_connection(("127.0.0.1", number))), [0]
    client.sendall(b'?WATCH={"enable":true,"json":true};\n')

    def listen():
        with contextlib.suppress(OSError):
            while data := client.recv(65536):
                heard[0] += data.count(b'"TPV"')

    threading.Thread(target=listen, daemon=True).start()
    return daemon, heard


def cpu(lab):
    centre, seconds = lab.centre(), 100 * lab.scale
    for hertz, most in ((1, 1.0), (10, 0.5)):
        bench, port = lab.bench(), lab.keep(Pty())
        centre.admit(bench, **IGNITION_ON)
        daemon, heard = _gpsd(lab, port)
        bench.feed.close()
        bench.feed = feed.Feed(feed.driving(bench.car, hertz), paced(bench.modem.emit, port.write))
        time.sleep(12)
        pids = (bench.agent.child.pid, daemon.pid)
        before = list(map(cpu_seconds, pids))
        time.sleep(seconds)
        ours, theirs = (
            1000 * (cpu_seconds(pid) - was) / seconds for pid, was in zip(pids, before, strict=True)
        )
        assert heard[0] >= seconds * hertz
        assert sum(point.body["valid"] for point in bench.ministry.accepted) >= seconds // 10
        bench.feed.close()
        bench.power(False)
        yield compared(f"CPU at {hertz} Hz, with MQTT", ours, theirs, "ms/s", "gpsd", most)


def latency(lab):
    bench, centre, ended = lab.bench(), lab.centre(), {}
    bench.feed.close()
    write = paced(
        bench.modem.emit, done=lambda: ended.setdefault(int(time.time()), time.monotonic())
    )
    bench.feed = feed.Feed(feed.driving(bench.car), write)
    centre.admit(bench, **IGNITION_ON, sampling__on_seconds=1)
    time.sleep(5 + 120 * lab.scale)
    delays = [
        1000 * (point.at - ended[stamp_of(point.body)]) for point in bench.ministry.accepted[4:-1]
    ]
    worst = percentile(delays, 0.99)
    yield Row(
        "From an epoch's last byte to the server, p99", f"{worst:.0f} ms", "", "250 ms", worst < 250
    )
    starts = []
    for _ in range(5):
        count, began = len(bench.police.accepted), time.monotonic()
        centre.send("emergency", "start")
        starts.append(eventually(lambda count=count: bench.police.accepted[count:])[0].at - began)
        centre.send("emergency", "stop")
    slowest, usual = max(starts), statistics.median(starts)
    yield Row(
        "From `fleet send emergency start` to Soflex",
        f"{usual:.2f} s, at worst {slowest:.2f}",
        "",
        "2 s",
        slowest < 2,
    )
