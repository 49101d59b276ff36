"""In every daemon that a benchmark starts, a rewrite that fails is an error, so that no figure hides one."""

import os

os.environ["QLOOM_STRICT"] = "1"
