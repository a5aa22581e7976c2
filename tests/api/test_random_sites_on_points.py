"""Random sites on points, against their whole chains."""

import pytest

import casite
from casite.analysis import refinement
from casite.errors import TooLargeError
from casite.solvers.collocation import problem
from solvers import agreement
from solvers.random_sites import KINDS, random_site
from tests.support import site


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_random_site_is_within_its_estimate_of_the_whole_chain(kind):
    found = agreement.against_whole_chain(random_site(kind, 0))
    assert found.points
    assert found.holds, found


def test_a_continuous_lumen_is_the_limit_of_many_ions():
    found = agreement.against_many_ions(random_site("slow lumen", 0))
    assert found.doubt < agreement.PROMISED
    assert found.holds, found


@pytest.mark.parametrize("kind", ["bistable", "both counted"])
def test_the_start_for_many_lines_leads_to_the_same_answer(kind, monkeypatch):
    monkeypatch.setattr(problem, "_MANY_LINES", 0)
    monkeypatch.setattr(problem, "elimination_pays", lambda *_, **__: False)
    monkeypatch.setattr(problem, "within_reach", lambda _: False)
    assert agreement.against_whole_chain(random_site(kind, 1)).holds


def test_the_comparison_sees_points_that_stop_too_soon(monkeypatch):
    monkeypatch.setattr(refinement, "ORDERS", (4, 6, 8, 9))
    monkeypatch.setattr(refinement.Reading, "change_from", lambda *_: 0.0)
    assert not agreement.against_whole_chain(random_site("slow lumen", 0)).holds


def test_fewer_points_are_tried_where_the_usual_ones_do_not_fit(monkeypatch):
    def room_for_sixteen(space, size):
        if space.length > 16:
            raise TooLargeError("No room.")

    few = site("extended/cardiac").replace(channels=3)
    monkeypatch.setattr(refinement.PointSpace, "require", room_for_sixteen)
    result = casite.solve(few, "collocation")
    assert result.report.points <= 16
    assert result.score == pytest.approx(casite.solve(few, "gth").score, rel=1e-6)
