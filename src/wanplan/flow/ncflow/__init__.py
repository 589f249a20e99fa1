"""NCFlow: max-flow on a network contracted into clusters (Abuzaid et al., NSDI 2021)."""
