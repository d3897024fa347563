"""The flow against real Prefect servers."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from dataclasses import fields
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from filelock import FileLock

from lvlingam.simulate import simulate
from lvlingam.stages.settings import Knowledge, Settings
from lvlingam.storage.inputs import ReadOptions
from lvlingam.storage.inputs.urls import without_secrets
from tests.web_server import serving

ROOT = Path(__file__).parents[2]
LVLINGAM = (sys.executable, "-m", "lvlingam")
PREFECT = (sys.executable, "-m", "prefect")
pytestmark = pytest.mark.processes
RUN = ("run", "data.csv", "--out", "out", "--method", "paper")


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, _ = simulate("instrument", rows=3000)
    frame.set_axis(["{a}/..", "<script>", "[x](y)|{b}"], axis=1).to_csv("data.csv", index=False)


@pytest.fixture
def secret_url(tmp_path):
    """data.csv, on a server that wants a password and a token."""
    with serving(tmp_path) as site:
        site.login, site.query = "me:HUSH-word", "token=HUSH-token"
        yield f"{site.url.replace('//', f'//{site.login}@')}/data.csv?{site.query}"


def assert_no_secret(env, *printed):
    """In the server's database, with its logs, events and artifacts, or in a run folder."""
    files = [*Path(env["PREFECT_HOME"]).glob("prefect.db*"), *Path().glob("*/**/*")]
    assert len(files) > 10 and "HUSH" not in "".join(printed)
    assert [file for file in files if file.is_file() and b"HUSH" in file.read_bytes()] == []


def ask(env, path, body=None):
    data = None if body is None else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"}
    request = urllib.request.Request(f"{env['UI']}/api/{path}", data, headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return json.load(response)


def eventually(find, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)
    return found


def call(env, *command):
    return subprocess.run(command, env=env, capture_output=True, text=True)


@contextmanager
def running(env, *command, **options):
    with subprocess.Popen(command, env=env, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def latest_run(env):
    return ask(env, "flow_runs/filter", {"sort": "START_TIME_DESC", "limit": 1})[0]


def test_the_form_describes_every_setting():
    from lvlingam.flows.flow import discover

    form = discover.parameters.properties
    wanted = {f.name for kind in (Settings, Knowledge, ReadOptions) for f in fields(kind)}
    assert form.keys() == wanted - {"knowledge"} | {"data", "out", "scheduler"}
    assert all(len(parameter["description"]) > 10 for parameter in form.values())


def test_the_ui_shows_what_was_cached_and_the_result(prefect_server, cli):
    assert cli(*RUN, "--no-server").code == 0
    for damage in (None, "pairwise-tests-1"):
        for chunk in Path("out/checkpoints").glob(f"{damage}-*/ancestor/.zarray"):
            chunk.unlink()
        done = call(prefect_server, *LVLINGAM, *RUN, "--latent-threshold", "0.2")
        assert done.returncode == 0 and prefect_server["UI"] in done.stderr, done.stderr
        result = json.loads(Path("out/result.json").read_text())
        status = {stage["name"]: stage["status"] for stage in result["stages"]}
        assert status["cumulants"] == "cached" and status[damage or "assemble"] == "computed"
        expected = {k: "Cached" if s == "cached" else "Completed" for k, s in status.items()}
        of_run = {"flow_runs": {"id": {"any_": [latest_run(prefect_server)["id"]]}}}

        def tasks_agree(of_run=of_run, expected=expected):
            tasks = ask(prefect_server, "task_runs/filter", of_run)
            return {task["name"]: task["state_name"] for task in tasks} == expected

        eventually(tasks_agree, 60)
    pages = {a["key"]: a["data"] for a in ask(prefect_server, "artifacts/filter", of_run)}
    for name in ("graph", "edges", "verdict", "iterations", "change"):
        assert "<script>" not in pages[f"lvlingam-{name}"]
    assert "data:image/" in pages["lvlingam-graph"]
    assert "same as in result 2" in pages["lvlingam-change"]
    assert len(list(Path("out/.lvlingam/prefect").iterdir())) == len(status)


def test_the_documented_automation_tells_of_a_changed_mechanism(prefect_server, cli):
    messages = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    page = (ROOT / "docs/scheduling.md").read_text(encoding="utf-8")
    code = next(block for block in page.split("```") if "Automation(" in block).removeprefix(
        "python"
    )
    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        code, count = re.subn(r"https://[^\"]+", f"http://127.0.0.1:{hook.server_port}", code)
        assert count == 1
        done = call(
            prefect_server | {"PREFECT_API_URL": f"{prefect_server['UI']}/api"},
            sys.executable,
            "-c",
            code,
        )
        assert done.returncode == 0, done.stderr
        frame, run = (
            simulate("no_latent", rows=4000)[0][["x0", "x1"]],
            ("run", "daily.csv", "--out", "my-run"),
        )
        frame[:3000].to_csv("daily.csv", index=False)
        assert cli(*run, "--no-server").code == 0
        frame.loc[3000:, "x1"] += 1
        frame.to_csv("daily.csv", index=False)
        assert "level of x1" in call(prefect_server, *LVLINGAM, *run).stdout
        hook.timeout = 120
        hook.handle_request()
    assert "level of x1" in messages[0]["text"]


def test_bad_input_inside_the_flow_gets_one_line_and_fails_the_run(prefect_server):
    frame, _ = simulate("bow", rows=200_000)  # too many to be checked beforehand
    frame.assign(double=2 * frame["x0"]).to_parquet("bad.parquet")
    done = call(prefect_server, *LVLINGAM, "run", "bad.parquet", "--out", "out")
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "double" in done.stderr.splitlines()[-1]
    assert latest_run(prefect_server)["state_type"] == "FAILED"


def test_a_killed_run_is_marked_crashed_by_the_next_and_neither_tells_a_secret(
    prefect_server, secret_url
):
    env = prefect_server | {"PREFECT_LOGGING_LEVEL": "DEBUG"}
    command = (*LVLINGAM, "run", f"simplecache::{secret_url}", *RUN[2:])
    Path("out/.lvlingam").mkdir(parents=True)
    with FileLock("out/.lvlingam/lock"), running(env, *command, stderr=subprocess.PIPE) as process:
        assert any(line.startswith(b"Waiting") for line in process.stderr)
    killed = latest_run(env)
    assert (killed["name"], killed["state_type"]) == ("data.csv", "RUNNING")
    done = call(env | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "DEBUG"}, *command)
    assert done.returncode == 0, done.stderr
    assert ask(env, f"flow_runs/{killed['id']}")["state_type"] == "CRASHED"
    assert latest_run(env)["state_type"] == "COMPLETED"
    assert not list(Path("out/.lvlingam").glob("*.running"))
    assert_no_secret(env, done.stdout, done.stderr)


def test_a_configured_server_that_is_down_gets_one_line():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/api"
        done = call(os.environ | {"PREFECT_API_URL": url}, *LVLINGAM, *RUN)
    [message] = done.stderr.splitlines()
    assert done.returncode == 2 and url in message


def test_with_no_server_a_temporary_one_runs_the_flow_past_any_proxy(tmp_path):
    env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    with serving(tmp_path) as proxy:
        env |= {"PREFECT_HOME": str(tmp_path / "home"), "http_proxy": proxy.url, "NO_PROXY": "lan"}
        done = call(env, *LVLINGAM, *RUN)
    assert not proxy.requests
    assert done.returncode == 0 and "temporary Prefect server" in done.stderr
    assert "Traceback" not in done.stderr and "Fit:" in done.stdout


def scheduled_run(env, deployment):
    """The first of a deployment's scheduled runs to end."""
    ended = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}
    body = {"deployments": {"name": {"any_": [deployment]}}, "flow_runs": {"state": ended}}
    run = eventually(lambda: ask(env, "flow_runs/filter", body))[0]
    assert run["auto_scheduled"]
    return run


def test_serve_completes_a_run_beside_a_namesake_and_pauses_on_ctrl_c(prefect_server, secret_url):
    env = prefect_server | {"PREFECT_RUNNER_POLL_FREQUENCY": "2"}
    flow = ask(env, "flows/", {"name": "lvlingam"})["id"]
    first = {"name": "out", "flow_id": flow, "parameters": {"out": "/elsewhere/out"}}
    first = ask(env, "deployments/", first)
    serve = (*LVLINGAM, "serve", secret_url, *RUN[2:], "--interval", "10")
    refused = call(env, *serve, "--name", "out")
    assert refused.returncode == 2 and "active for /elsewhere/out" in refused.stderr
    with running(env, *serve, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        line = next(line for line in process.stdout if line.startswith(b"Serving"))
        name = line.decode().split()[1].removeprefix("lvlingam/")
        run = scheduled_run(env, name)
        assert (run["name"], run["state_type"]) == ("data.csv", "COMPLETED")
        os.killpg(process.pid, signal.SIGINT)
        printed = process.stdout.read().decode()
        assert process.wait(60) == 0
    assert json.loads(Path("out/result.json").read_text())["rows"] == 3000
    assert printed.count("computed  assemble") == 1 and "Finished in state" not in printed
    assert len(re.findall(r"Stages: \d+ computed, 0 cached", printed)) == 1, printed
    assert ask(env, f"deployments/name/lvlingam/{name}")["paused"]
    kept = ask(env, f"deployments/{first['id']}")
    assert kept["parameters"] == first["parameters"] and not kept["paused"]
    assert_no_secret(env, printed)


def test_runs_that_fall_due_meanwhile_neither_pile_up_nor_outlast_ctrl_c(prefect_server):
    env = prefect_server | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    serve = (*LVLINGAM, "serve", *RUN[1:], "--interval", "1", "--name", "slow")
    own = {"deployments": {"name": {"any_": ["slow"]}}}

    def waiting(**more):
        scheduled = {"state": {"type": {"any_": ["SCHEDULED"]}}, **more}
        return {run["id"] for run in ask(env, "flow_runs/filter", own | {"flow_runs": scheduled})}

    Path("out/.lvlingam").mkdir(parents=True)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with FileLock("out/.lvlingam/lock"), running(env, *serve, **options) as process:
        assert any(line.startswith(b"Waiting") for line in process.stdout)
        [deployment] = ask(env, "deployments/filter", own)
        by_hand = ask(env, f"deployments/{deployment['id']}/create_flow_run", {})["id"]
        soon = {"before_": (datetime.now(UTC) + timedelta(seconds=3)).isoformat()}
        assert len(waiting(next_scheduled_start_time=soon)) > 2
        eventually(lambda: len(waiting(next_scheduled_start_time=soon) - {by_hand}) == 1, 60)
        os.killpg(process.pid, signal.SIGINT)
        process.communicate(timeout=60)
    assert process.returncode == 0 and waiting() == {by_hand}


def test_the_deployment_file_completes_a_scheduled_run_on_a_process_pool(
    prefect_server, tmp_path, secret_url
):
    env = prefect_server | {
        "PREFECT_API_URL": f"{prefect_server['UI']}/api",
        "PREFECT_WORKER_QUERY_SECONDS": "2",
        "LVLINGAM_DATA": without_secrets(secret_url),
        "LVLINGAM_URLS": secret_url,
        "LVLINGAM_OUT": str(tmp_path / "out"),
    }
    file = ROOT / "deployments/prefect.yaml"
    worker = ("worker", "start", "--pool", "lvlingam", "--type", "process", "--limit", "1")
    with running(env, *PREFECT, *worker):
        eventually(lambda: ask(env, "work_pools/filter", {}))
        deploy = ("--no-prompt", "deploy", "--prefect-file", file, "--name", "daily")
        done = call(env, *PREFECT, *deploy, "--interval", "10")
        assert done.returncode == 0, done.stdout + done.stderr
        begun = {"flow_runs": {"state": {"type": {"not_any_": ["SCHEDULED"]}}}}
        daily = {"deployments": {"name": {"any_": ["daily"]}}}
        [run] = eventually(lambda: ask(env, "flow_runs/filter", begun | daily))
        ask(env, f"deployments/{run['deployment_id']}/pause_deployment", {})  # one run is enough
        assert scheduled_run(env, "daily")["state_type"] == "COMPLETED"
    assert json.loads(Path("out/result.json").read_text())["rows"] == 3000
    assert_no_secret(env)
