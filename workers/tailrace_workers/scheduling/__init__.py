"""Who runs which unit: leases, the broker, and the sweeper that recovers lost work."""
