"""Protobuf package qloom.v1."""
