"""The latest format version of each kind of message. One is written in the earliest that can hold it."""

NETWORK_VERSION = 1
CIRCUIT_VERSION = 2
SCHEDULE_VERSION = 3
