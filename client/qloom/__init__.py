"""The qloom client."""
