"""Circuit + network -> schedule. Start at `compile`; docs/architecture.md draws the parts."""
