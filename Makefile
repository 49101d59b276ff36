.PHONY: stubs
stubs:
	.venv/bin/python tools/stubs.py
