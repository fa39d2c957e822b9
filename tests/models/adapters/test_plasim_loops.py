"""Rewriting WHERE blocks. test_plasim checks the whole model to the bit."""

import pytest

from tailrace_models.adapters.plasim.loops import with_loops


def test_a_block_becomes_one_loop():
    source = """
 where(a(:) > 0. .and. b(:,k) < 1.e-3) ! wet
   a(:) = a(:) + &
  &   b(:,k) * a
 elsewhere
   a(:) = 0.
 endwhere
"""
    assert [each.replace(" ", "") for each in with_loops(source).split("\n")[3:-3]] == [
        "dojcell=1,size(a,1)",
        "if(a(jcell)>0..and.b(jcell,k)<1.e-3)then",
        "a(jcell)=a(jcell)+b(jcell,k)*a(jcell)",
        "else",
        "a(jcell)=0.",
        "endif",
    ]


@pytest.mark.parametrize(
    "inside",
    ["a(:) = sum(a(:))", "a(:) = c(1,:)", "b(:,:) = 0.", "a(:) = b(:,1) + b", "a(2:9) = a(1:8)"],
)
def test_a_block_that_may_not_work_by_cell_is_left_alone(inside):
    source = f"where (a(:) > 0.) a(:) = 1.\nwhere (a(:) > 0.)\n {inside}\nend where\n"
    assert with_loops(source) == source
