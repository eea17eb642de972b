"""Simulated cards. Their methods are what a simulated reader asks of them."""
