"""The `readerd` command."""
