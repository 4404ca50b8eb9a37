"""What a finished plan or flight hears: its coverage, geometry and POD."""
