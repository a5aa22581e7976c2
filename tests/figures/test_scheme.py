import io
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import casite
from casite.figures.charts.layout import layout
from casite.figures.labels import parameter_units

NAMES = ["$a$", "_b<c>", r"\alpha\$", r"$\nonsense{$"]


def with_scheme(states, transitions, **parameters):
    steps = [dict(zip(("from", "to", "rate", "binds"), t, strict=False)) for t in transitions]
    gating = {"states": states, "open": states[-1:], "transitions": steps, "parameters": parameters}
    return casite.load("small").replace(gating=gating)


def outline(text):
    """The corners of a text on the page, turned as it is."""
    angle = text.get_rotation()
    text.set_rotation(0)
    corners = text.get_window_extent().corners()[[0, 1, 3, 2, 0]] @ [1, 1j]
    anchor = text.get_transform().transform(text.get_position()) @ [1, 1j]
    turned = anchor + (corners - anchor) * np.exp(1j * np.radians(angle))
    return Path(np.column_stack([turned.real, turned.imag]))


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(1),
        nx.path_graph(16),
        nx.cycle_graph(3),
        nx.grid_2d_graph(2, 8),
        nx.grid_2d_graph(4, 4),
        nx.hypercube_graph(3),
        nx.complete_graph(6),
        nx.star_graph(7),
        nx.disjoint_union(nx.cycle_graph(3), nx.path_graph(1)),
    ],
)
def test_every_state_and_rate_is_written_and_none_overlap(graph, ax):
    graph = nx.convert_node_labels_to_integers(graph).to_directed()
    steps = [(f"S{a}", f"S{b}", str(100 * a + b + 1000)) for a, b in graph.edges]
    states = [f"S{a}" for a in graph]
    ax.figure.set_size_inches(12, 12)
    casite.plot(with_scheme(states, steps), ax=ax).figure.draw_without_rendering()
    written = sorted(text.get_text().split()[-1] for text in ax.texts[:-1])
    assert written == sorted(states + [rate for *_, rate in steps])
    for one, other in combinations(map(outline, ax.texts), 2):
        assert not one.intersects_path(other)


def test_a_rate_lies_by_the_arrow_of_its_direction(ax):
    casite.plot(with_scheme(["C", "O"], [("C", "O", "a+1", 2), ("O", "C", "a")], a=1), ax=ax)
    at = {text.get_text(): text.get_position() for text in ax.texts}
    for rate, target in (("(a+1)·ca²", "O"), ("a", "C")):
        tips = [patch.get_xy()[0] for patch in ax.patches[2:]]
        tip = min(tips, key=lambda tip: abs(tip[1] - at[rate][1]))
        assert min("CO", key=lambda state: abs(at[state][0] - tip[0])) == target


def test_a_long_rate_is_written_in_full_under_the_drawing(ax):
    rate = "a*ca^4/(ca^4+0.5^4)*exp(0.1*n_open)"
    casite.plot(with_scheme(["C", "O"], [("C", "O", rate), ("O", "C", "2")], a=1), ax=ax)
    assert {"[1]", f"[1]  {rate}"} <= {text.get_text() for text in ax.texts}


def test_a_very_long_rate_breaks_between_its_terms(ax):
    rate = "+".join(["1e-3*ca**2"] * 20)
    casite.plot(with_scheme(["C", "O"], [("C", "O", rate), ("O", "C", "2")]), ax=ax)
    lines = [text.get_text().strip() for text in ax.texts[4:-1]]
    assert "".join(lines) == f"[1]  {rate}"
    assert len(lines) > 2
    assert all(line.endswith(("1e-3", "ca", "**2")) for line in lines)


def test_a_ladder_lies_on_a_lattice():
    graph = nx.ladder_graph(5)
    places = layout(graph)
    assert len(set(places.values())) == 10
    assert {abs(places[a] - places[b]) for a, b in graph.edges} == {1}


def test_names_appear_as_typed():
    site = with_scheme(NAMES, [(a, b, "1") for a in NAMES for b in NAMES if a != b])
    table = casite.sweep(site.replace(channels=1), {"lumen.tau": [1, 2]})
    left, right = Figure().subplots(1, 2)
    casite.plot(site, ax=left, title="$t$")
    casite.plot({f"{n}!": table for n in NAMES}, ax=right, y=f"occupancy.{NAMES[3]}")
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        left.figure.savefig(stream, format="svg")
    texts = {node.text for node in ElementTree.fromstring(stream.getvalue()).iter()}
    assert {*NAMES, *(f"{n}!" for n in NAMES), "$t$", f"Occupancy of {NAMES[3]}"} <= texts


def test_only_plain_rate_constants_get_a_unit():
    steps = [("C", "O", "a", 2), ("O", "C", "b"), ("C", "O", "2*c*ca^3"), ("O", "C", "d/(ca+e)")]
    units = parameter_units(with_scheme(["C", "O"], steps, **dict.fromkeys("abcdef", 1)).gating)
    short = {name: unit for name, unit in units.items() if "." not in name}
    assert short == {"a": "µM⁻² ms⁻¹", "b": "ms⁻¹", "c": "µM⁻³ ms⁻¹"}
