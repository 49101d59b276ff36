"""The `best` strategy: place wires, then search for the cheapest order of copies and moves."""
