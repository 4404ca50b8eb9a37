"""Area files: one reader for each kind, then coordinates, roles and shapes for all."""
