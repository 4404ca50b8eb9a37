"""Where vehicles may fly, and their legs, tours, sorties and ways home."""
