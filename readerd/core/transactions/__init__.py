"""Commands and card transactions: the queue, the transaction and guarded card operations."""
