from helpers.paper import kcov, radio_map, write_instance

from kcov_ros.cli.main import main
from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle


def test_both_encodings_stand_side_by_side_and_are_exported(capsys, tmp_path):
    instance = write_instance(rectangle(5, 3), tmp_path / "instance.json")
    files = "--lp", tmp_path / "qubo.lp", "--qasm", tmp_path / "circuit.qasm"
    code, data = kcov(capsys, "resources", instance, "--device", "guadalupe", *files)
    assert (code, data["qubits"], data["qubo_terms"], data["compiled_depth"]) == (0, 101, 816, None)
    window = data["window"]
    assert window["slack_bits"] == 0
    assert window["two_qubit_gates"] >= window["zz_terms"] * window["layers"] > 0
    assert " c61" in files[1].read_text()
    assert "qubit[101]" in files[3].read_text()


def test_a_device_is_shown_the_job_that_the_solver_sends_it(capsys, tmp_path):
    instance = write_instance(rectangle(5, 3), tmp_path / "instance.json")
    window = kcov(capsys, "resources", instance, "--device", "guadalupe")[1]["window"]
    flags = "--backend", "fake:guadalupe", "--max-jobs", 1, "--time-limit", 300
    sent = kcov(capsys, "solve", instance, *flags, "--set", "window_shots=1")[1]["solver_details"]
    assert [window[key] for key in ("qubits", "layers", "per_job", "per_circuit")] == [
        sent[key] for key in ("qubits", "layers", "windows", "windows_per_circuit")
    ]


def test_a_circuit_that_is_too_deep_gets_a_warning(capsys, tmp_path):
    instance = write_instance(radio_map(), tmp_path / "instance.json")
    assert main(["resources", str(instance), "--device", "guadalupe"]) == 0
    assert "Warning for qaoa-paper: A circuit of" in capsys.readouterr().out


def test_an_instance_with_no_choice_has_no_window(capsys, tmp_path):
    instance = write_instance(Instance.from_lists([[0]], 1, 1), tmp_path / "instance.json")
    assert main(["resources", str(instance)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[2].split() == ["Qubits", "1", "-"]
    assert lines[-1].endswith("any penalty above 1.")


def test_an_instance_with_no_cover_is_refused(capsys, tmp_path):
    instance = write_instance(Instance.from_lists([[0, 1]], 3, 2), tmp_path / "instance.json")
    assert kcov(capsys, "resources", instance)[0] == 3
