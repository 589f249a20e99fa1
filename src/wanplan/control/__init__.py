"""The controller of `wanplan serve`: collect, plan, verify, publish."""
