"""Simulators that are not equations: each adapter makes a `Program` of one."""
