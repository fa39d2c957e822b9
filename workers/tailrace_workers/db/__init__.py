"""The database: its tables, connections, migrations and tokens."""
