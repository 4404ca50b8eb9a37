"""The paper's figures, as it prints them, to stand beside ours."""

from typing import NamedTuple


class Scenario(NamedTuple):
    spacing_m: float
    candidates: int
    optimum: int
    selections: tuple[tuple[int, ...], ...]  # numbered from 1


SCENARIOS = {
    "a": Scenario(27.8, 4, 4, ((1, 2, 3, 4),)),
    "b": Scenario(23.1, 5, 5, ((1, 2, 3, 4, 5),)),
    "c": Scenario(24.8, 7, 5, ((1, 2, 4, 6, 7),)),
    "d": Scenario(21.0, 10, 7, ((1, 2, 5, 6, 7, 8, 10),)),
    "e": Scenario(24.1, 5, 3, ((1, 3, 4),)),
    "f": Scenario(21.7, 7, 5, ((1, 2, 4, 6, 7),)),
    "g": Scenario(21.7, 7, 5, ((2, 3, 4, 6, 7), (1, 2, 4, 6, 7), (1, 3, 4, 5, 7))),
    "h": Scenario(31.6, 10, 7, ((1, 2, 3, 5, 6, 8, 9),)),
}
STABILITY_RUNS = (5, 3, 2)  # how many runs ended in each of the selections of (g)
CONVERGED_AFTER = 48

# Each rectangle's size (spacings, rows), and its seconds on ibm_yonsei where the paper says.
RECTANGLES = {
    (2, 2): "12.9",
    (3, 2): "",
    (3, 3): "",
    (4, 2): "",
    (4, 3): "",
    (4, 4): "30.5",
    (5, 2): "",
    (5, 3): "30.5",
}
# By size (spacings, rows): candidates, targets, qubits, QUBO terms.
SCALING = {
    (8, 8): (105, 77, 326, 2805),
    (19, 21): (492, 429, 1757, 15_789),
    (28, 31): (1003, 912, 3707, 33_622),
    (40, 45): (1992, 1863, 7535, 68_751),
}
CAMPUS_CIRCUIT = {
    "qubits": "98",
    "slack_bits": "59",
    "zz_terms": "1,556",
    "max_degree": "85",
    "zz_rounds": "85",
    "layers": "3",
    "logical_depth": "262",
    "compiled_depth": "about 31,000",
}
# Waypoints, coverage ratio, feasible rate, approximation ratio, seconds, path in metres.
CAMPUS = {
    "ilp": ("7", "100", "100", "1.000", "0.04", ""),
    "greedy": ("8", "100", "100", "1.143", "< 0.01", ""),
    "anneal": ("8", "100.0 ± 0.0", "100", "1.143", "30.34", ""),
    "genetic": ("8", "100.0 ± 0.0", "100", "1.143", "3.41", ""),
    "ppo, cross-domain": ("11", "97.1 ± 3.5", "60", "1.571", "0.012", "1,129"),
    "ppo, in-domain": ("7", "99.3 ± 2.1", "90", "1.000", "0.012", ""),
    "qaoa-paper": ("18", "99.3 ± 2.1", "90", "2.571", "30.5", "1,324"),
    "triangle-grid": ("24", "100", "100", "", "< 0.01", "1,708"),
    "square-grid": ("23", "100", "100", "", "< 0.01", "2,101"),
}
TRAINING_S = {"cross-domain": "312.9", "in-domain": "296.7"}
# Cross-domain, at the first and last checkpoint: feasible rate, coverage, waypoints, path.
VALIDATION = (("96.7", "", "7.1", "330"), ("100", "100", "3.3", "131"))

# Each setting's values: P_feas and P_opt in per cent.
MASSES: dict[str, dict[float, tuple[str, str]]] = {
    "noise_exposure": {
        0: ("10.45 ± 1.78", "3.35 ± 0.68"),
        1: ("9.14 ± 1.12", "3.18 ± 0.65"),
        2: ("9.16 ± 1.00", "3.03 ± 0.60"),
        3: ("8.97 ± 1.06", "2.95 ± 0.63"),
    },
    "paper_layers": {
        1: ("12.73 ± 5.28", "3.12 ± 1.22"),
        2: ("10.23 ± 2.03", "3.21 ± 0.75"),
        3: ("13.98 ± 2.53", "4.42 ± 1.25"),
    },
    "penalty": {
        0.25: ("18.06 ± 12.42", "2.89 ± 0.63"),
        0.5: ("15.93 ± 13.52", "3.52 ± 1.06"),
        1: ("11.95 ± 6.21", "3.09 ± 0.89"),
        8: ("9.97 ± 2.27", "3.45 ± 1.19"),
        14: ("11.18 ± 3.58", "3.67 ± 1.06"),
    },
    "paper_evaluations": {
        1: ("10.23 ± 2.03", "3.21 ± 0.75"),
        10: ("14.41 ± 11.58", "2.93 ± 1.16"),
        30: ("18.90 ± 22.89", "3.36 ± 0.78"),
        50: ("19.74 ± 23.08", "3.98 ± 1.47"),
    },
    "paper_shots": {
        256: ("10.16 ± 2.46", "3.52 ± 1.43"),
        1024: ("10.23 ± 2.03", "3.21 ± 0.75"),
        4096: ("10.32 ± 1.61", "3.36 ± 0.65"),
    },
}
OPTIMIZERS = {"cobyla": ("18.90 ± 22.89", "3.36 ± 0.78"), "spsa": ("12.88 ± 4.03", "3.35 ± 0.89")}
# Coverage ratio and feasible rate at each penalty. At every other setting both are 100.
LOW_PENALTIES: dict[float, tuple[str, str]] = {
    0.25: ("33.33 ± 11.11", "0"),
    0.5: ("76.67 ± 22.50", "40"),
}
