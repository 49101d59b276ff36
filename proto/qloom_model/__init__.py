"""Circuits, networks and schedules, and their protobuf, JSON and OpenQASM forms."""
