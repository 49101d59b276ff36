"""Rewrites from circuit to circuit, which need no plan. The proof checks each with code of its own."""
