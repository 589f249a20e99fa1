"""MegaTE's data plane: eBPF at TC that inserts a path at the host, and follows it at each site."""
