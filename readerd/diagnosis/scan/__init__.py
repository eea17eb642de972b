"""`readerd scan`: finds readers, and suggests a configuration for them."""
