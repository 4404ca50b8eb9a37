"""Small instances and circuits for the tests of the paper's methods."""

import itertools
import json

import numpy as np

from kcov_ros.cli.main import main
from kcov_ros.coverage.instance import Instance
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.line import LineCircuit, neighbours

PATTERN = [0, 0, 1, 0, 1]  # no palindrome, so a reversed bit order shows


def radio_map():
    """No positions, and a demand that differs by row. Its only optimum is 1, 2, 3."""
    return Instance.from_lists(
        [[0, 1, 2], [1, 2, 3], [3, 4], [0, 1, 4], [2, 5]], [2, 3, 1, 1, 1], 6
    )


def all_bits(n):
    return np.array(list(itertools.product([0, 1], repeat=n)), np.uint8)


def pattern_circuit(pattern=PATTERN):
    """Gives `pattern` nearly always. Its weak couplings join every pair, which forces swaps."""
    pairs = np.array(list(itertools.combinations(range(len(pattern)), 2)))
    ising = Ising(1.0 - 2 * np.array(pattern), pairs, np.full(len(pairs), 0.03))
    return QaoaCircuit(ising, np.array([np.pi / 4]), np.array([np.pi / 4]))


def pattern_line(pattern):
    """Likewise, with only neighbours coupled."""
    n, angles = len(pattern), np.array([np.pi / 4])
    ising = Ising(1.0 - 2 * np.array(pattern), neighbours(n), np.full(n - 1, 0.03))
    return LineCircuit(ising, angles, angles)


def write_instance(instance, path):
    rows = np.split(instance.covers.indices, instance.covers.indptr[1:-1])
    path.write_text(
        json.dumps({"k": instance.demand.tolist(), "covers": [r.tolist() for r in rows]})
    )
    return path


def kcov(capsys, *words):
    """The exit status and the JSON of a command."""
    code = main([*map(str, words), "--json"])
    return code, json.loads(capsys.readouterr().out)
