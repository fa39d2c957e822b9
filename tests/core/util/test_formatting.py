import pytest

from tailrace.util.formatting import figure


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.062, "0.0620"),
        (6615.2, "6,620"),
        (2.4632e10, "2.46e10"),
        (9.996e-5, "1.00e-4"),
        (50, "50"),
    ],
)
def test_figures_are_rounded_for_reading(value, text):
    assert figure(value) == text
