"""Maps of a plan or a run."""
