"""`readerd doctor`: finds out why a reader does not work. Start at `run_checks`."""
