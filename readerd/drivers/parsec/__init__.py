"""Parsec PR-P08, PR-P03E and PR-P05.R readers."""
