"""The real node_exporter and Prometheus, on loopback."""

import contextlib
import http.client
import json
import shutil
import socket
import subprocess
import sys
import urllib.parse
from pathlib import Path

import pytest
from support import AWKWARD, ROOT, call, cli, need, run, sysfs_tree, wait_for, write


@pytest.fixture(autouse=True)
def tools():
    need(all(map(shutil.which, ["prometheus", "promtool", "prometheus-node-exporter"])), "Prometheus and node_exporter")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def query(port, expression):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as server:
        try:
            server.request("GET", "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
            reply = server.getresponse()
        except ConnectionError:
            return []
        assert reply.status in (200, 503), reply.read()
        found = json.load(reply)["data"]["result"] if reply.status == 200 else []
    return [(series["metric"], float(series["value"][1])) for series in found]


def test_promtool_tests_the_rules():
    call("promtool", "test", "rules", Path(__file__).with_name("alerts_test.yml")).ok()


def test_prometheus_scrapes_a_running_monitor(thermal, ageing):
    bundles = shutil.copy(thermal, f"{AWKWARD}.blm"), "wear.blm"
    cli("train", "wear", "--window", "1h", "-o", "wear.blm").ok()
    cli("run", *bundles, "--log", ageing, "--samples", 3000, "--state", "state").ok()
    worn = cli("status", "--state", "state", "--json").monitor
    exporter, server = free_port(), free_port()
    job = {"job_name": "boards", "static_configs": [{"targets": [f"127.0.0.1:{exporter}"]}]}
    rules = [str(ROOT / "monitoring/alerts.yml")]
    write("p.yml", json.dumps({"global": {"scrape_interval": "1s"}, "rule_files": rules, "scrape_configs": [job]}))
    source = "--sysfs", sysfs_tree("root"), "--period", "50ms", "--state", "state"
    textfile = "--collector.disable-defaults", "--collector.textfile", "--collector.textfile.directory=."
    with (
        running(sys.executable, "-m", "edge", "run", *bundles, *source, "--prom", "board.prom"),
        running("prometheus-node-exporter", f"--web.listen-address=127.0.0.1:{exporter}", *textfile),
        running(
            "prometheus", f"--web.listen-address=127.0.0.1:{server}", "--config.file=p.yml", "--storage.tsdb.path=d"
        ),
    ):
        wait_for(lambda: query(server, "changes(boardlife_samples_total[5m]) > 0"))
        assert [value for _, value in query(server, "node_textfile_scrape_error")] == [0]
        indices = {labels["monitor"]: value for labels, value in query(server, "boardlife_health_index_ratio")}
        assert indices.keys() == {AWKWARD, "wear"}
        assert indices[AWKWARD] == pytest.approx(worn["hi"], abs=0.01)
        panels = json.loads((ROOT / "monitoring/dashboard.json").read_text())["panels"]
        assert panels
        for panel in panels:
            assert query(server, panel["targets"][0]["expr"].replace("$board", ".*")), panel["title"]
    call("promtool", "check", "metrics", input=Path("board.prom").read_text()).ok()


def test_metrics_of_a_monitor_that_counts_cycles():
    rows = "".join(f"{unit},{n},{n / (90 + 9 * unit)}\n" for unit in range(5) for n in range(0, 140, 5))
    cli(
        "train",
        "curves",
        write("t.csv", f"unit,cycles,v\n{rows}"),
        "--unit",
        "unit",
        "--value",
        "v",
        "--threshold",
        1,
        "-o",
        "c.blm",
    ).ok()
    monitor = run("c.blm", write("u.csv", "cycles,v\n0,0\n20,0.2\n40,0.4\n"), "--prom", "c.prom").monitor
    metrics = Path("c.prom").read_text()
    call("promtool", "check", "metrics", input=metrics).ok()
    assert f'boardlife_remaining_life{{monitor="c",bound="middle",unit="cycles"}} {monitor["rul"]:.15g}\n' in metrics
