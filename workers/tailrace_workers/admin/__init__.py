"""What an operator does: back-ups, and checking the service's health."""
