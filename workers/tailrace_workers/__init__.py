"""Durable execution. SQL is the truth; the broker is only a doorbell."""
