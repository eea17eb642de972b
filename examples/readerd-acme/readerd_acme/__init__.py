"""A readerd driver for the Acme, an imaginary reader of EM4100 tags."""
