"""The ways to find a plan. Each proposes candidates for a `problem`, and the driver chooses among them.

`paper` and `beam` plan the gates as written. `controls` and `pauli` rewrite some of them for the cut, write
the events for those themselves, and leave the `pieces` in between to the beam. `links` takes the winner,
and moves its pairs to better links.
"""
