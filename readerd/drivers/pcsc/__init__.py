"""Contactless PC/SC readers, through pcscd."""
