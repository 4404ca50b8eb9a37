"""QUBO, Ising form, circuits, back ends and resource estimates."""
