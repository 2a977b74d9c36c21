"""Neo objects in and out: coordinates, provenance and results."""
