"""The numerical parts: actions, their exact derivatives, and minimisers."""
