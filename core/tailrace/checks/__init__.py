"""Tests of what an answer assumes: its time step, its spin-up and its perturbation."""
