"""The speed of simulation, and its cost beside exact sparks: `python -m solvers.simulation`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Hashable, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np

import casite
from solvers.stationary import SITES
from solvers.timing import machine, markdown_table, timed


def events_a_second(site: casite.Site, events: float) -> float:
    """The best of three paths of about this many events, by CPU time, with their set-up."""
    duration, found, speeds = 1.0, 0, []
    while found < events / 30:
        duration *= 4
        found = casite.simulate(site, duration, 2, burn_in=duration).attrs["events"]
    for seed in range(3):
        start = time.process_time()
        path = casite.simulate(site, duration * events / found, 2, seed, burn_in=0)
        speeds.append(path.attrs["events"] / (time.process_time() - start))
    return max(speeds)


def in_space(channels: int, opening: str | None = None) -> casite.Site:
    """The channels of `spatial` at random places, at its density, or two-state ones."""
    places = np.random.default_rng(0).uniform(-1, 1, (channels, 2)) * np.sqrt(channels / 8)
    site = casite.load("spatial").replace({"channels": channels, "cytosol.positions": places})
    if opening is None:
        return site
    steps = [{"from": "C", "to": "O", "rate": opening}, {"from": "O", "to": "C", "rate": 0.5}]
    return site.replace(gating={"states": ["C", "O"], "open": ["O"], "transitions": steps})


def lattices() -> dict[str, casite.Site]:
    """7 × 7 touching channels, whose opening needs `ca^2.1` and their neighbours."""
    dyad = casite.load(SITES / "real" / "lattice-3x3.toml").replace(
        {"channels": 49, "layout.grid": [7, 7]}
    )
    space = {
        "permeability": 0.0008,
        "lumen": {"mode": "clamped", "bulk": 1000},
        "cytosol": {
            "mode": "spatial",
            "bulk": 0.1,
            "diffusion": 0.25,
            "length": 0.5,
            "offset": 0.015,
        },
    }
    lattice = dyad.replace(space | {"gating.coupling": 0.046})
    return {
        "in space, nearly all closed": lattice.replace({"gating.k_open": 1e-5}),
        "in space, nearly all open": lattice.replace({"cytosol.bulk": 30}),
        "in space, half open": lattice.replace({"cytosol.bulk": 60, "permeability": 1e-5}),
        "in one dyad": dyad.replace({"cytosol.bulk": 20}),
    }


def beside_rebop(events: float) -> str:
    """Channels that open each other and inactivate, which is mass action. The best of three."""
    if not find_spec("rebop"):
        return "rebop is not installed: it comes with casite[bench]."
    import rebop

    steps, induced = [("C", "O", 0.05), ("O", "C", 1.0), ("O", "I", 0.2), ("I", "C", 0.1)], 0.04
    peer = rebop.Gillespie()
    for source, target, rate in steps:
        peer.add_reaction(rate, [source], [target])
    peer.add_reaction(induced, ["C", "O"], ["O", "O"])
    transitions = [
        {"from": a, "to": b, "rate": f"{rate} + {induced} * n_open" if a == "C" else rate}
        for a, b, rate in steps
    ]
    gating = {"states": ["C", "O", "I"], "open": ["O"], "transitions": transitions}
    clamped = {"lumen.mode": "clamped", "cytosol.mode": "clamped"}
    site = casite.load("small").replace({"channels": 50, "gating": gating, **clamped})
    duration = events * 1e3 / casite.simulate(site, 1e3).attrs["events"]
    ours, theirs = [], []
    for seed in range(3):
        start = time.process_time()
        path = casite.simulate(site, duration, 1001, seed, burn_in=0)
        between = time.process_time()
        other = peer.run({"C": 50}, tmax=duration, nb_steps=1000, rng=seed)
        ours.append(between - start)
        theirs.append(time.process_time() - between)
    # rebop does not count its events. Paths of one length have about as many.
    millions = path.attrs["events"] / 1e6
    rows = [
        [name, millions / min(seconds), min(theirs) / min(seconds), float(np.mean(opened))]
        for name, seconds, opened in (
            ("casite", ours, path["n_open"]),
            (f"rebop {version('rebop')}", theirs, other["O"].values),
        )
    ]
    header = ["50 channels without space", "million events a CPU second", "ratio", "mean open"]
    return markdown_table(header, rows)


def speeds(events: float) -> str:
    """Each site beside a plainer one."""
    tetramers = casite.load(SITES / "real" / "tetramer.toml").replace(channels=20)
    plain = tetramers.replace(gating=casite.load("small").gating)
    pairs = {
        "20 channels of four 8-state subunits; of 4 states": (tetramers, plain),
        "2,000 such channels; 20": (
            tetramers.replace(channels=2000, permeability=tetramers.permeability / 100),
            tetramers,
        ),
    }
    rows = []
    for name, sites in pairs.items():
        first, second = (events_a_second(site, events) / 1e6 for site in sites)
        rows.append([name, first, second, first / second])
    return markdown_table(["million events a CPU second", "first", "second", "ratio"], rows)


def spatial_speeds(events: float) -> str:
    """Channels with rates of their own, beside two sites without space."""
    counted = events_a_second(casite.load("small").replace(channels=50), events) / 1e6
    sites = {"50 in space": in_space(50), "50 in space, ca^2.1": in_space(50, "0.5 * ca^2.1")}
    sites |= {f"7 × 7 {name}": site for name, site in lattices().items()}
    rows = []
    for name, site in sites.items():
        own, mean = (events_a_second(each, events) / 1e6 for each in (site, site.mean_field()))
        rows.append([name, own, own / counted, own / mean])
    header = ["channels", "million events a CPU second", "over `small` with 50", "over mean field"]
    return markdown_table(header, rows)


def rare(site: casite.Site, threshold: int, duration: float) -> str:
    """Sparks come about as a Poisson process, so 1% takes 10,000 of them."""
    casite.sparks("small", 2)
    exact, sparks = timed(lambda: casite.sparks(site, threshold))
    casite.simulate(site, 1.0)
    seconds, path = timed(lambda: casite.simulate(site, duration, burn_in=0))
    needed = seconds / duration * 1e4 * 1e3 / sparks.frequency
    speed = path.attrs["events"] / seconds / 1e6
    rows = [
        ["exact, from the site", exact, 1],
        [
            f"simulation to 1%, projected from {speed:.0f} million events a second",
            needed,
            needed / exact,
        ],
    ]
    title = f"{site.name}: {sparks.frequency:.6g} sparks a second, threshold {threshold}"
    return markdown_table([title, "seconds", "ratio"], rows)


def to_one_percent(site: casite.Site, threshold: int, seconds: float) -> str:
    """The CPU time for a standard error of 1% in the spark frequency, from a run of `seconds`."""

    def run(duration: float) -> tuple[float, dict[Hashable, Any]]:
        start = time.process_time()
        found = casite.simulate(site, duration, 2, threshold=threshold).attrs
        return time.process_time() - start, found

    duration = 1e6
    run(1.0)
    while (taken := run(duration)[0]) < seconds / 20:
        duration *= 4
    taken, found = run(duration * seconds / taken)
    frequency, error = (each["sparks"]["frequency"] for each in (found, found["standard_errors"]))
    rows: list[list[object]] = [
        ["CPU seconds of the run", taken],
        ["million events a second", found["events"] / taken / 1e6],
        ["sparks a second", f"{frequency:.5g} ± {error:.2g}"],
        # The error falls as the square root of the time.
        ["CPU seconds to 1%, projected", taken * (error / frequency / 0.01) ** 2],
    ]
    return markdown_table([f"{site.name}, threshold {threshold}", "simulation"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.simulation", description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="short paths, to check the benchmark")
    parser.add_argument("--seconds", type=float, default=60, help="the length of couplon's run")
    parser.add_argument("--couplon", action="store_true", help="that run alone")
    options = parser.parse_args(arguments)
    tiny, couplon = options.tiny, casite.load(SITES / "real" / "couplon.toml")
    seldom = casite.load("small" if tiny else SITES / "rare-sparks.toml")
    print(machine())
    if not options.couplon:
        print(f"\n{speeds(2e3 if tiny else 1e6)}", flush=True)
        print(f"\n{spatial_speeds(2e3 if tiny else 1e6)}", flush=True)
        print(f"\n{beside_rebop(2e3 if tiny else 1e7)}", flush=True)
        print(f"\n{rare(seldom, 5, 1e3 if tiny else 3e6)}", flush=True)
    print(f"\n{to_one_percent(couplon, 5, 0.1 if tiny else options.seconds)}")


if __name__ == "__main__":
    main()
