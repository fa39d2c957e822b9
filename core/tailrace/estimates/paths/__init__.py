"""What happens on the way to the extreme: choosing paths, rebuilding them, and their composite."""
