"""Door readers that speak OSDP (IEC 60839-11-5) on RS-485."""
