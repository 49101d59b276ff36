"""The gRPC service, its workers and its limits."""
