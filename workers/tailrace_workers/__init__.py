"""Durable execution of jobs.

A job is split into *units* of work, which are rows in the database. A worker claims a unit under a
*lease*, renews the lease while it works, and commits the outcome. The database holds all the state:
the broker only notifies workers that there is something to claim.
"""
