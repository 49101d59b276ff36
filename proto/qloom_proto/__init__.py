"""The .proto files of the qloom.v1 API and their generated stubs."""
