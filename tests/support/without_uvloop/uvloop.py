"""With this folder on PYTHONPATH, a process behaves as if uvloop were not installed."""

raise ModuleNotFoundError("No module named 'uvloop'", name="uvloop")
