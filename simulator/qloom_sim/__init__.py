"""Runs a schedule on a simulated network and judges it. Never imports the compiler."""
