"""Turns sightings into arrivals and departures. Only `host` has a clock; the rest is pure."""
