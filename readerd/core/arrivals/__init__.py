"""The steps between a tag's arrival and its event: verify, read, name and decide."""
