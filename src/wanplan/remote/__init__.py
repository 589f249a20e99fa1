"""The controller as others see it: its messages, the client, and the follower of its plans."""
