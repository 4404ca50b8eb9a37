"""One contract, one file per solver."""
