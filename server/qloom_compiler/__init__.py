"""Circuit + network -> schedule: read, group, place, schedule, emit."""
