"""Finds the order of a plan's events that ends soonest. It costs no pair.

A list scheduler (`play`) plays the events forward in time, on the machine's own durations. It runs the
longest path first (`graph`), begins each pair as soon as two communication qubits can be spared, and
swaps long-lived wires out of them (`claims`), but never so that the plan could no longer finish
(`safety`). It makes a few passes with different policies (`search`).

The plan is then emitted with cheaper steps where they pay (`shortcuts`), and lowered. Last, its rows are
written in the order of their planned start (`issue`), which may be shifted so that a late pair keeps fewer
rows waiting (`hold_ups`).
"""
