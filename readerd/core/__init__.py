"""The hub: supervision, presence, transactions and the journal."""
