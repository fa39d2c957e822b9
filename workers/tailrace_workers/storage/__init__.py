"""The files that jobs keep: checkpoints and uploads, and cleaning up after them."""
