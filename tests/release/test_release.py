"""What worked in the first release still works. Its own answers are the reference.

A failure here is a broken promise: mend the code, and leave `snapshot/` and `stored/` alone.
"""

import json

import pytest

from tests.release.surface import breaks, signature
from tests.release.usage import HERE, PARTS, observe
from tests.support import flat

NEEDS = {"importing": "myokit", "sliders": "ipywidgets"}


def limits_astray(then, now):
    """The release extrapolated the limit of `noise`, so it holds only within its own uncertainty.

    Yields each limit that lies beyond that, and takes the limits out of `then`.
    """
    for key in (key for key in then if key.startswith("noise")):
        old, new = (each[key] if key == "noise" else [each[key]] for each in (then, now))
        for before, after in zip(old[:2], new[:2], strict=True):
            limits, doubts, found = (
                flat(each) for each in (before["limit"], before["uncertainty"], after["limit"])
            )
            for name, limit in limits.items():
                if not abs(found[name] - limit) <= doubts[name]:
                    yield f"the limit of {name} was {limit} ± {doubts[name]}, and is {found[name]}"
                if not flat(after["uncertainty"])[name] <= max(doubts[name], 1e-6 * abs(limit)):
                    yield f"the limit of {name} has become less certain"
            before["limit"] = before["uncertainty"] = None
        for table in old[2:]:  # its last row is the limit
            for name, column in table["columns"].items():
                column[-1] = found[name]


@pytest.mark.parametrize("part", PARTS)
def test_the_release_is_kept(part, tmp_path):
    if part in NEEDS:
        pytest.importorskip(NEEDS[part])
    then = json.loads((HERE / "snapshot" / f"{part}.json").read_text(encoding="utf-8"))
    now = observe(part, tmp_path)
    faults = [*limits_astray(then, now), *breaks(then, now)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        (lambda a, b=1, *, c=2, **more: 0, False),
        (lambda a=0, b=1, c=2, d=3, **others: 0, False),
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2, **more: 0, True),
        (lambda a, b, *, c=2, **more: 0, True),
        (lambda a, d=0, b=1, *, c=2, **more: 0, True),
        (lambda a, *, b=1, c=2, **more: 0, True),
        (lambda a, /, b=1, *, c=2, **more: 0, True),
        (lambda z, b=1, *, c=2, **more: 0, True),
        (lambda a, b=1, *, c=2, d, **more: 0, True),
    ],
)
def test_which_changes_of_a_signature_are_breaks(now, is_break):
    then = signature(lambda a, b=1, *, c=2, **more: 0)
    assert any(breaks(then, signature(now))) == is_break


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        ({"a": [1.0, "x"], "b": 7, "new": 1}, False),
        ({"a": [1.0, "x"]}, True),
        ({"a": [1.00001, "x"], "b": None}, True),
        ({"a": [None, "x"], "b": None}, True),
        ({"a": [1.0], "b": None}, True),
    ],
)
def test_which_changes_of_a_record_are_breaks(now, is_break):
    assert any(breaks({"a": [1.0, "x"], "b": None}, now)) == is_break
