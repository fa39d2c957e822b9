"""A map puts each cell where its coordinates say. The field is a known function of the place."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from tailrace.output.chart import Chart, Image
from tailrace.output.drawing import draw
from tailrace.output.netcdf import on_a_grid
from tailrace.output.rasters import raster_of
from tailrace.schema.grids import Coordinate, Field, Grid, packed, unpacked

LATITUDES = np.arange(60.0, 19, -2)


def field_at(east, north):
    return np.sin(np.radians(east)) + 2 * np.cos(np.radians(east)) + np.radians(north)


def drawn(grid, values):
    """Return the raster, and how far each of its pixels is from the field at its place."""
    raster = raster_of(grid, values.shape, 5000)
    assert [each.label for each in raster.axes] == ["Longitude (°E)", "Latitude (°N)"]
    return raster, abs(raster.of(values) - field_at(*np.meshgrid(raster.x, raster.y)))


def regular(longitudes, dims=("lat", "lon"), units=("degrees_east", "degrees_north")):
    coords = {
        "lat": Coordinate(("lat",), LATITUDES, units[1]),
        "lon": Coordinate(("lon",), longitudes, units[0]),
    }
    values = field_at(*np.meshgrid(longitudes, LATITUDES))
    return Grid(dims, coords), values if dims[0] == "lat" else values.T


@given(
    west=st.integers(-180, 359),
    count=st.integers(3, 175),
    cut=st.sampled_from([-180, 0]),
    dims=st.permutations(["lat", "lon"]),
    units=st.sampled_from(
        [
            ("degrees_east", "degrees_north"),
            ("degree_east", "degree_north"),
            ("degreesE", "degreesN"),
            ("degrees", "degrees"),
            (None, None),
        ]
    ),
)
def test_a_region_is_drawn_in_one_piece_wherever_it_lies(west, count, cut, dims, units):
    longitudes = (west + 2.0 * np.arange(count) - cut) % 360 + cut
    raster, errors = drawn(*regular(longitudes, tuple(dims), units))
    assert ((raster.x[0] - west) % 360, np.ptp(raster.x)) == (0, 2 * (count - 1))
    assert errors.max() < 1e-9


@pytest.mark.parametrize("unit", ["degrees_east", "degree_E"])
def test_the_globe_has_europe_in_the_middle(unit):
    grid, values = regular(np.arange(0.0, 360, 5), units=(unit, "degrees_north"))
    exported = dict(on_a_grid("a", grid, values.shape, None, {}, {}))["lon"].attrs
    assert (exported["units"], exported["standard_name"]) == ("degrees_east", "longitude")
    raster, errors = drawn(grid, values)
    assert raster.extent == [-180, 175, 20, 60]
    assert errors.max() < 1e-9


def test_another_dimension_is_left_out_wherever_it_stands():
    grid, values = regular(np.arange(40.0))
    grid = Grid(("lat", "lon", "level"), grid.coords)
    raster, errors = drawn(grid, np.stack([values, 0 * values], axis=-1))
    assert (errors.max(), raster.remark) == (0, " It is at the first level.")


def curvilinear():
    """A tilted rectangle across the date line, whose cells are five times as long as wide."""
    i, j = np.meshgrid(np.arange(-30, 31, 2.5), np.arange(-10, 10.1, 0.5))
    east, north = 180 + 0.8 * i - 0.6 * j, 0.6 * i + 0.8 * j
    coords = {
        "nav_lat": Coordinate(("j", "i"), north, "degrees_north"),
        "nav_lon": Coordinate(("j", "i"), (east + 180) % 360 - 180, "degrees_east"),
    }
    return Grid(("j", "i"), coords, land=(i > 0) + 0.0), field_at(east, north)


def test_a_curvilinear_grid_fills_its_own_outline_and_no_more():
    raster, errors = drawn(*curvilinear())
    east, north = np.meshgrid(raster.x - 180, raster.y)
    i, j = 0.8 * east + 0.6 * north, 0.8 * north - 0.6 * east
    inside = (abs(i) < 30) & (abs(j) < 10)
    assert errors[inside].max() < 0.07  # the field's change across half a cell
    assert np.isnan(errors[(abs(i) > 32) | (abs(j) > 12)]).all()
    assert raster.land[inside & (i > 1.5)].all()
    assert not raster.land[i < 1].any()
    [coast] = raster.outline()
    east, north = np.array([coast.x, coast.y], float)
    assert np.nanmax(abs(0.8 * (east - 180) + 0.6 * north - 1.25)) < 1


def unstructured(unit="degrees"):
    """Evenly spread over the globe, with two levels."""
    n = np.arange(3000)
    east, north = n * 137.50776 % 360, np.degrees(np.arcsin((n + 0.5) / 1500 - 1))
    scale = np.radians(1) if unit == "radian" else 1
    coords = {
        "clat": Coordinate(("cell",), north * scale, unit),
        "clon": Coordinate(("cell",), east * scale, unit),
    }
    return Grid(("level", "cell"), coords), np.stack([field_at(east, north), 0 * n])


@pytest.mark.parametrize("unit", ["degrees", "radian"])
def test_an_unstructured_grid_covers_the_globe(unit):
    raster, errors = drawn(*unstructured(unit))
    assert raster.extent[:2] == pytest.approx([-180, 180], abs=1)
    assert np.isfinite(errors).all()
    assert errors[abs(raster.y) < 60].max() < 0.25


def test_x_goes_across_and_a_line_is_no_map():
    raster = raster_of(Grid(("x", "y")), (3, 2), 100)
    assert raster.cells.tolist() == [[0, 2, 4], [1, 3, 5]]
    assert raster_of(Grid(("j", "i")), (3, 2), 100).cells.tolist() == [[0, 1], [2, 3], [4, 5]]
    grid, _ = regular(np.array([10.0]))
    assert raster_of(grid, (len(LATITUDES), 1), 100) is None


@pytest.mark.parametrize("whole", [1, 100])
def test_a_cell_is_land_if_most_of_it_is(whole):
    grid = Grid(("y", "x"), land=whole * np.array([[0, 0.01, 0.4], [0.6, 1, np.nan]]))
    stored = unpacked(packed({"a": Field(np.zeros((1, 2, 3)), grid)}))["a"].grid
    for each in (grid, stored):
        assert raster_of(each, (2, 3), 100).land.tolist() == [[0, 0, 0], [1, 1, 0]]


def plane(x, y, units=("m", "m")):
    coords = {"x": Coordinate(("x",), x, units[0]), "y": Coordinate(("y",), y, units[1])}
    return raster_of(Grid(dims=("y", "x"), coords=coords), (y.size, x.size), 20_000)


def test_a_long_domain_keeps_its_proportions_unless_its_axes_have_other_units():
    x, y = np.arange(0.05, 9, 0.1), np.arange(0.05, 1, 0.1)
    raster = plane(x, y)
    image = Image("u", np.ones((10, 90)).tolist(), -1, 1, raster.extent, raster.to_scale)
    axes = draw(Chart("map", "", "", *raster.axes, [], image), Figure().add_subplot(), None, [])
    axes.figure.draw_without_rendering()
    box = axes.get_window_extent()
    assert box.width / box.height == pytest.approx(9, rel=0.01)
    assert not plane(x, 4 * y, ("m", "hPa")).to_scale


def test_each_marked_cell_of_a_coarse_mesh_has_one_dot_in_its_middle():
    x, y = (each.ravel() for each in np.meshgrid(np.arange(0.25, 9, 0.5), [0.25, 0.75, 1.25]))
    coords = {"x": Coordinate(("cell",), x, "m"), "y": Coordinate(("cell",), y, "m")}
    raster = raster_of(Grid(dims=("cell",), coords=coords), x.shape, 20_000)
    marked = (abs(x - 4) < 1) & (y == 0.75)
    dots = raster.dots(raster.of(marked * 1.0) == 1)
    assert dots.x == pytest.approx(x[marked], abs=0.06)
    assert dots.y == pytest.approx(y[marked], abs=0.06)
