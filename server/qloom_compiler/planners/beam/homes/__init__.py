"""Starting homes for the wires, from cuts that model the cost in different ways."""
