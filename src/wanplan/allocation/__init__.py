"""The two case studies of POP: GPUs for jobs, and servers for shards."""
