"""What happens when links fail. The name `wanplan.failures` belongs to the command's function."""
