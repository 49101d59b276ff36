"""The gRPC service, its workers and its limits.

The front process (`server`, `service`, `dispatch`) moves bytes and never decodes a circuit or a
schedule. A backend (`pool` or `cluster`) hands those bytes to a worker, which runs them (`jobs`).
"""
