"""What things cost: the `machine`, the `objective`, the `routes` between QPUs, and a circuit's `size`."""
