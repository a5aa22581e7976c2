"""Which sites have an ignition, and whether its states fit in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from casite.analysis.ignition.iteration import FEWEST_VECTORS
from casite.analysis.ignition.ladder import entries
from casite.analysis.ignition.moves import Scheme
from casite.core.memory import amount, available_memory, require_memory
from casite.errors import InputError
from casite.model.chain.configurations import Configurations
from casite.model.network.parts import Network

# Bytes for a stored rate, and for a state: GMRES's basis, and the vectors beside it.
_PER_ENTRY, _PER_STATE = 12, 8 * (FEWEST_VECTORS + 22)
# A continuous domain multiplies the memory by about this, with its points and their dense blocks.
_USUAL_POINTS = 50
# States are not counted beyond this, which no machine holds.
_COUNTLESS = 10**18
_INSTEAD = "`casite sparks` gives the fidelity, the share of first openings that become sparks"


def check_network(network: Network) -> None:
    """Refuse a site whose rest is not one state, or whose memory the tiers cannot hold."""
    pool, *others = network.pools
    if others:
        raise InputError(
            f"Ignition follows the site's own channels alone, and this site also has "
            f"{others[0].prefix[:-1]}, which would open meanwhile. Leave it out; or {_INSTEAD}."
        )
    channel = Configurations(replace(pool, channels=1))
    if (closed := int((channel.share(None) == 0).sum())) != 1:
        names = ", ".join(s for s, on in zip(pool.states, pool.active, strict=True) if not on)
        which = f", made by its {pool.subunits} subunits" if pool.subunits > 1 else f" ({names})"
        raise InputError(
            f"Ignition needs a channel with one closed state, and this one has {closed:,}"
            f"{which if closed else ''}: only then is rest a single configuration, with few "
            f"others below the threshold. For any scheme, {_INSTEAD}."
        )
    for domain in network.amounts:
        raise InputError(
            f"Ignition starts each domain at its bulk, and a counted {domain} at rest has no one "
            f"count. Use --set {domain}.mode=continuous, which keeps its memory; or {_INSTEAD}."
        )
    if len(network.drifts) > 1:
        raise InputError("Ignition can follow one continuous domain. Make the other one fast.")


def _needs(scheme: Scheme, threshold: int) -> Iterator[tuple[int, int]]:
    """The states and the bytes at each threshold from 1 to this one, or until countless."""
    per_state = _PER_STATE + 3 * 8 * scheme.depth * (scheme.depth > 1)  # with the holding times
    states, below = 0, 0
    yield states, 0
    for n_open in range(1, threshold):
        states += scheme.size(n_open) * scheme.depth
        yield (
            states,
            _PER_ENTRY * (below + entries(scheme, n_open, n_open + 1)) + per_state * states,
        )
        below += entries(scheme, n_open, threshold)
        if states > _COUNTLESS:
            return


def ladder_memory(network: Network, threshold: int) -> int:
    """About the bytes that ignition needs, with a continuous domain on its usual points."""
    check_network(network)
    *_, (_, need) = _needs(Scheme(network), min(threshold, network.pools[0].channels))
    return need * (_USUAL_POINTS if network.drifts else 1)


def require_room(scheme: Scheme, threshold: int) -> None:
    """Refuse a ladder that would not fit, and name the highest threshold that would."""
    needs, room = list(_needs(scheme, threshold)), available_memory()
    advice = f"The highest threshold that fits is {sum(need <= room for _, need in needs)}."
    if scheme.pool.followed:
        advice += (
            " The mean field has far fewer states, and one value for all channels: "
            "site.mean_field(), or with a [layout], --set layout.mean_field=true."
        )
    states, need = needs[-1]
    count = f"{'over ' * (len(needs) < threshold)}{amount(states)}"
    require_memory(need, f"Ignition at a threshold of {threshold} has {count} states, and", advice)
