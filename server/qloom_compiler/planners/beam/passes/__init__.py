"""The beam search that turns a task graph and starting homes into the events of a plan."""
