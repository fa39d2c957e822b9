"""`lbm_channel`: the drag on a square behind a grid (Lestang et al. 2018, section V)."""

from tailrace.util.errors import refusal
from tailrace_models.adapters.segmented.family import ProgramFamily
from tailrace_models.lbm.geometry import GRID_AT, ROWS_PER_TIME, Channel
from tailrace_models.lbm.program import ChannelProgram
from tailrace_models.params import Param, Params

MAX_CELLS = 2**21
_THINNEST_BAR = 2  # cells
_MOST_VISCOUS = 1 / 6  # in lattice units. Beyond it the fluid slips along the walls
_SIDES = "obstacle sides"

PARAMS = {
    "reynolds": Param(1000, "On the obstacle's side and the peak inlet speed", 1, 1e5),
    "cells": Param(8, "Lattice cells along the obstacle's side; even", 4, 128, whole=True),
    "length": Param(12, "Of the channel", 5, 200, whole=True, unit=_SIDES),
    "width": Param(5, "Of the channel", 2, 50, whole=True, unit=_SIDES),
    "bars": Param(5, "In the grid that makes turbulence; 0 for no grid", 0, 100, whole=True),
    "obstacle": Param(1, "1 for a square on the axis, 0 for none", 0, 1, whole=True),
    "obstacle_at": Param(6, "From the inlet to its front", 2, 197, whole=True, unit=_SIDES),
    "speed": Param(0.1, "The peak inlet speed", 0.01, 0.15, unit="cells a step"),
    "segment": Param(10, "The time between the states that paths branch from", 1, 1000, whole=True),
}


def channel_of(params: Params) -> Channel:
    channel = Channel(
        cells=int(params["cells"]),
        length=int(params["length"]),
        width=int(params["width"]),
        bars=int(params["bars"]),
        obstacle=bool(params["obstacle"]),
        obstacle_at=int(params["obstacle_at"]),
        reynolds=params["reynolds"],
        row_steps=round(params["cells"] / params["speed"] / ROWS_PER_TIME),
    )
    _check_lattice(channel)
    _check_layout(channel)
    return channel


def _check_lattice(channel: Channel) -> None:
    length, width = channel.shape
    if channel.cells % 2:
        raise refusal("model.params.cells", "must be even, so that the obstacle can be centred")
    if length * width > MAX_CELLS:
        raise refusal(
            "model.params.cells",
            f"makes a lattice of {length:,} by {width:,}, over the limit of {MAX_CELLS:,} cells; "
            "lower it, or the length or width",
        )
    if channel.viscosity > _MOST_VISCOUS:
        least = channel.reynolds * channel.viscosity / _MOST_VISCOUS
        raise refusal(
            "model.params.reynolds",
            f"must be at least {least:.4g} on this lattice; raise it, or lower speed or cells",
        )


def _check_layout(channel: Channel) -> None:
    if channel.bars and channel.bar_cells < _THINNEST_BAR:
        most = channel.shape[1] // (2 * _THINNEST_BAR)
        raise refusal("model.params.bars", f"must be at most {most} on a lattice of this width")
    if channel.obstacle_at > channel.length - 3:
        raise refusal(
            "model.params.obstacle_at",
            f"must be at most {channel.length - 3}, which is 3 less than the length",
        )
    # The probe 1 ahead of the obstacle must be clear of the bars.
    least = GRID_AT + channel.bar_cells // channel.cells + 2
    if channel.bars and channel.obstacle_at < least:
        raise refusal(
            "model.params.obstacle_at",
            f"must be at least {least} to clear the grid; raise it, or use more and thinner bars",
        )


lbm_channel = ProgramFamily(
    name="lbm_channel",
    description="Two-dimensional channel flow through a grid and past a square, by lattice "
    "Boltzmann.",
    params=PARAMS,
    program=lambda params: ChannelProgram(channel_of(params), int(params["segment"])),
)
