"""The IBM path in Runtime's local mode, and its failures on stand-ins. Nothing reaches IBM."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.paper import PATTERN, pattern_circuit, pattern_line
from qiskit.primitives import StatevectorSampler
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import RuntimeJobNotFound, RuntimeJobV2
from qiskit_ibm_runtime.accounts import management

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError, KcovError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends import ibm, ibm_service
from kcov_ros.quantum.backends.contract import SamplingStoppedError
from kcov_ros.quantum.backends.devices import snapshot
from kcov_ros.quantum.backends.registry import one_backend, open_backend
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.settings.backend import BackendSettings
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers.registry import solve

KEY = "made-up-key-0123456789"
FIVE_QUBITS = Instance.from_lists([[0, 1], [1, 2]], 1, 3)


@pytest.fixture(autouse=True)
def no_real_account(monkeypatch, tmp_path):
    """Hide the developer's account, and fail any look-up of a host but this one."""
    accounts = tmp_path / "accounts.json"
    monkeypatch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(accounts))
    for name in ("TOKEN", "URL", "INSTANCE", "CHANNEL"):
        monkeypatch.delenv(f"QISKIT_IBM_{name}", raising=False)
    monkeypatch.setenv("no_proxy", "*")
    resolve, others = socket.getaddrinfo, []

    def loopback_only(host, *args, **kwargs):
        if host != "127.0.0.1":
            others.append(host)
            raise AssertionError(f"a test looked up {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    yield accounts
    assert not others


class Cloud:
    """Takes the place of the service, the Sampler and the HTTP client under real job objects."""

    def __init__(self):
        self.states, self.sent, self.cancelled, self.results = ["Completed"], [], [], {}

    def backend(self, name):
        if name != "ibm_manila":
            raise QiskitBackendNotFoundError
        return snapshot(name)

    def backends(self):
        return [SimpleNamespace(name="ibm_manila")]

    def least_busy(self):
        return snapshot("manila")

    def run(self, circuits, shots):
        job_id = f"job{len(self.sent)}"
        self.sent.append(circuits)
        self.results[job_id] = StatevectorSampler(seed=0).run(circuits, shots=shots).result()
        return self.job(job_id)

    def job(self, job_id):
        if job_id not in self.results:
            raise RuntimeJobNotFound(job_id)
        job = RuntimeJobV2(None, self, job_id, "executor", self)
        job.result = lambda: self.results[job_id]
        return job

    def job_get(self, job_id):
        state = self.states.pop(0) if len(self.states) > 1 else self.states[0]
        if isinstance(state, Exception):
            raise state
        return {"state": {"status": state, "reason": f"The fridge is warm for {KEY}"}}

    def job_results(self, job_id):
        return ""

    def job_cancel(self, job_id):
        self.cancelled.append(job_id)


@pytest.fixture
def cloud(monkeypatch):
    cloud = Cloud()
    monkeypatch.setenv("QISKIT_IBM_TOKEN", KEY)
    monkeypatch.setattr(ibm_service, "QiskitRuntimeService", lambda: cloud)
    monkeypatch.setattr(ibm, "SamplerV2", lambda mode, options: cloud)
    monkeypatch.setattr(ibm, "_POLL_S", 0.01)
    return cloud


@pytest.fixture
def jobs(monkeypatch):
    """Those that the real Sampler makes."""
    jobs, run = [], ibm.SamplerV2.run
    monkeypatch.setattr(ibm.SamplerV2, "run", lambda *a, **k: jobs.append(run(*a, **k)) or jobs[-1])
    return jobs


def opened(backend="ibm:manila", **settings):
    return open_backend(BackendSettings(backend=backend, **settings))


def sample(backend, monitor=None, patterns=(PATTERN,), shots=100):
    circuits = [*map(pattern_circuit, patterns)]
    return backend.sample(circuits, shots, np.random.default_rng(0), monitor or Monitor())


@pytest.mark.parametrize(("device", "twirling"), [("sherbrooke", False), ("manila", True)])
def test_local_mode_undoes_layout_and_bit_order_for_each_circuit_of_a_job(device, twirling):
    backend = opened(f"ibm:ibm_{device}", ibm_local=True, ibm_twirling=twirling)
    patterns = [PATTERN, [1, 1, 0]]
    for bits, pattern in zip(sample(backend, patterns=patterns, shots=65), patterns, strict=True):
        assert bits.shape == (65, len(pattern))
        assert bits.mean(axis=0).round().tolist() == pattern
    assert backend.name == f"ibm:{device} (local mode)"
    assert (backend.details()["jobs_sent"], backend.details()["shots_sent"]) == (1, 130)


def test_decoupling_and_twirling_reach_the_job(jobs):
    backend = opened(ibm_local=True, ibm_decoupling="xy4", ibm_twirling=True)
    assert sample(backend)[0].mean(axis=0).round().tolist() == PATTERN
    (item,) = jobs[0].inputs.items
    assert item.samplex is not None
    assert "delay" in item.circuit.count_ops()


def test_the_real_samplers_result_can_be_picked_up(monkeypatch, jobs):
    (first,) = sample(opened(ibm_local=True))
    service = SimpleNamespace(backend=snapshot, job={jobs[0].job_id(): jobs[0]}.get)
    monkeypatch.setattr(ibm_service, "QiskitRuntimeService", lambda: service)
    (again,) = sample(opened(ibm_jobs=jobs[0].job_id()))
    assert (again.tolist(), len(jobs)) == (first.tolist(), 1)


def test_windows_share_jobs_up_to_the_cap():
    settings = SolverSettings(
        backend="ibm:manila",
        ibm_local=True,
        ibm_max_jobs=2,
        ibm_circuits_per_job=3,
        time_limit_s=300,
    )
    details = solve(rectangle(8, 8), settings).details
    assert (details["jobs_sent"], details["windows"]) == (2, 6)
    assert details["stopped"] == "cap of 2 jobs (--max-jobs)"


def test_local_mode_rehearses_windows_side_by_side():
    backend = opened("ibm:guadalupe", ibm_local=True)
    patterns = [[0, 0, 1, 1], [1, 0, 0], [0, 1, 0, 0]]
    circuits = [*map(pattern_line, patterns)]
    samples = backend.sample(circuits, 30, np.random.default_rng(0), Monitor())
    assert [bits.mean(axis=0).round().tolist() for bits in samples] == patterns
    assert backend.details()["windows_per_circuit"] > 1


def test_packed_windows_are_told_apart_even_if_picked_up_after_a_new_calibration(cloud):
    patterns = [[0, 1], [1, 0], [1], [1, 1], [0, 0]]
    circuits, rng = [*map(pattern_line, patterns)], np.random.default_rng(0)
    first, later = opened(), opened(ibm_jobs="job0")
    later._chip.lines = lambda qubits: [(0, 1)]
    for backend in (first, later):
        samples = backend.sample(circuits, 50, rng, Monitor())
        assert [bits.mean(axis=0).round().tolist() for bits in samples] == patterns
    assert (len(cloud.sent), len(cloud.sent[0]), first.details()["shots_sent"]) == (1, 3, 150)
    with pytest.raises(BadInputError, match="other circuits"):
        opened(ibm_jobs="job0").sample(circuits[::-1], 50, rng, Monitor())


@pytest.mark.parametrize(("layers", "is_deep"), [(1, False), (30, True)])
def test_device_time_and_a_warning_come_before_the_job_is_sent(cloud, layers, is_deep):
    backend, seen, angles = opened(), [], np.full(layers, 0.7)
    monitor = Monitor(lambda progress: cloud.sent or seen.append(progress.detail))
    circuit = QaoaCircuit(pattern_circuit().ising, angles, angles)
    backend.sample([circuit], 10_000, np.random.default_rng(0), monitor)
    device = snapshot("manila")
    shot_s = cloud.sent[0][0].estimate_duration(device.target) + device.default_rep_delay
    assert backend.details()["estimated_device_s"] == pytest.approx(2 + 10_000 * shot_s, abs=0.06)
    assert f"about {2 + 10_000 * shot_s:.1f} s of device time" in seen[-1]
    for told in (seen, backend.details().get("notes", [])):
        assert any("too deep" in text for text in told) == is_deep


def test_after_a_fall_back_the_simulator_gets_its_own_windows(cloud):
    cloud.states = ["Failed"]
    settings = SolverSettings(backend="ibm", fallback_backend="builtin", ibm_circuits_per_job=2)
    solution = solve(rectangle(8, 8), settings.changed({"max_windows": 6, "time_limit_s": 300}))
    assert (solution.backend, solution.details["layers"], len(cloud.sent)) == ("builtin", 8, 1)


def test_the_papers_qaoa_runs_in_local_mode():
    settings = SolverSettings(solver="qaoa-paper", backend="ibm:manila", ibm_local=True)
    solution = solve(FIVE_QUBITS, settings.changed({"time_limit_s": 300}))
    assert (solution.selected.tolist(), solution.details["jobs_sent"]) == ([1], 2)


def test_circuits_are_in_the_least_busy_devices_instruction_set(cloud):
    backend = opened("ibm")
    sample(backend)
    ((circuit,),), target = cloud.sent, snapshot("manila").target
    assert backend.name == "ibm:manila"
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert step.name == "barrier" or target.instruction_supported(step.name, qubits)


def test_queue_state_and_job_id_are_reported(cloud):
    cloud.states, seen = ["Queued", "Running", "Completed"], []
    sample(opened(), Monitor(lambda progress: seen.append(progress.detail)))
    states = ["queued", "running", "done"]
    assert seen[-3:] == [f"IBM job job0 on ibm:manila: {s} (job 1 of at most 10)" for s in states]


def test_a_cancel_cancels_the_job(cloud):
    cloud.states = ["Queued"]
    with pytest.raises(CancelledError):
        sample(opened(), Monitor(is_cancelled=lambda: bool(cloud.sent)))
    assert cloud.cancelled == ["job0"]


def test_the_cap_on_shots_spans_the_solves_of_one_run(cloud):
    with one_backend():
        sample(opened(ibm_max_shots=200))
        sample(opened(ibm_max_shots=200))
        with pytest.raises(SamplingStoppedError, match="200 shots"):
            sample(opened(ibm_max_shots=200))
    with pytest.raises(CannotBeMetError, match="--max-shots"):
        sample(opened(ibm_max_shots=99))
    assert len(cloud.sent) == 2


def test_a_job_that_outlasts_the_time_limit_is_picked_up_later(cloud):
    cloud.states, backend, monitor = ["Queued"], opened(), Monitor()
    monitor.expired = lambda: bool(cloud.sent)
    for each in (monitor, Monitor()):
        with pytest.raises(SamplingStoppedError):
            sample(backend, each)
    assert backend.details()["notes"][0].endswith("--pick-up job0")
    cloud.states = ["Completed"]
    (bits,) = sample(opened(ibm_jobs="job0", ibm_max_jobs=0))
    assert bits.mean(axis=0).round().tolist() == PATTERN
    assert (len(cloud.sent), cloud.cancelled) == (1, [])


def test_a_whole_run_repeats_from_its_job_ids(cloud):
    settings = SolverSettings(
        backend="ibm", ibm_max_jobs=2, ibm_circuits_per_job=2, time_limit_s=300
    )
    first = solve(rectangle(8, 8), settings)
    ids = ",".join(first.details["job_ids"])
    again = solve(rectangle(8, 8), settings.changed({"ibm_jobs": ids, "ibm_max_jobs": 0}))
    assert (again.selected.tolist(), again.details["windows"]) == (first.selected.tolist(), 4)
    assert len(cloud.sent) == 2


def test_another_problems_job_or_an_unknown_one_is_refused(cloud):
    sample(opened())
    with pytest.raises(BadInputError, match="other circuits"):
        sample(opened(ibm_jobs="job0"), patterns=[PATTERN[::-1]])
    with pytest.raises(BadInputError, match="no such job"):
        sample(opened(ibm_jobs="job7"))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("Failed", r"job0 on ibm:manila failed: .*The fridge is warm for \[hidden\]"),
        ("Cancelled", "someone cancelled it"),
        (ConnectionResetError(), "cannot be reached.*--pick-up job0"),
    ],
)
def test_a_job_that_fails_is_an_error_and_no_silent_fall_back(cloud, state, message):
    cloud.states = [state]
    with pytest.raises(KcovError, match=message):
        solve(FIVE_QUBITS, SolverSettings(solver="qaoa-paper", backend="ibm", time_limit_s=300))


def test_a_fall_back_that_was_asked_for_is_reported(cloud):
    cloud.states = ["Completed", "Failed"]
    settings = SolverSettings(solver="qaoa-paper", backend="ibm", fallback_backend="aer")
    solution = solve(FIVE_QUBITS, settings.changed({"time_limit_s": 300}))
    assert solution.backend == "ibm:manila+aer"
    assert "fell back to aer. IBM job job1" in solution.details["notes"][0]
    assert KEY not in json.dumps(solution.details)


def test_a_retired_device_is_named_with_those_that_remain(cloud):
    with pytest.raises(KcovError, match=r"no device 'yonsei'.*ibm_manila"):
        opened("ibm:yonsei")


def test_no_account():
    with pytest.raises(KcovError, match=r"no account\. Set QISKIT_IBM_TOKEN"):
        opened()
    spare = opened(fallback_backend="aer")
    assert (spare.name, spare.details()["fell_back"]) == ("aer", True)


def point_client_at(monkeypatch, port):
    for name in ("QISKIT_IBM_URL", "IAM_URL", "GLOBAL_SEARCH_URL", "GLOBAL_CATALOG_URL"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{port}")
    monkeypatch.setenv("QISKIT_IBM_TOKEN", KEY)


def test_no_network(monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        point_client_at(monkeypatch, deaf.getsockname()[1])
        with pytest.raises(KcovError, match="cannot be reached"):
            opened()


def test_a_refused_key_is_in_no_message_or_log(monkeypatch, caplog, capfd):
    class Refuse(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(400)

    with HTTPServer(("127.0.0.1", 0), Refuse) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        point_client_at(monkeypatch, server.server_port)
        with pytest.raises(KcovError, match="account was refused") as raised:
            opened()
    assert KEY not in str(raised.value) + caplog.text + "".join(capfd.readouterr())


def test_a_saved_key_is_hidden_too(no_real_account):
    account = {"channel": "ibm_quantum_platform", "token": KEY}
    no_real_account.write_text(json.dumps({"mine": account}))
    assert ibm_service.quoted(f"bad\n apikey {KEY}") == "bad apikey [hidden]"
