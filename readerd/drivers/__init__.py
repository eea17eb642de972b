"""Reader families. `readerd.drivers.interface` has all that a new one needs."""
