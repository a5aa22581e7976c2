"""From a site to its network."""

from __future__ import annotations

from functools import lru_cache

from casite.model.network.contacts import add_contacts
from casite.model.network.field import add_field
from casite.model.network.gating import add_gating, add_pool
from casite.model.network.parts import Network
from casite.model.network.scope import Scope
from casite.model.network.statistics import add_statistics
from casite.model.network.transport import add_domain, add_speeds, add_transport
from casite.model.spec.domain import DOMAINS, IONS_PER_FL_UM
from casite.model.spec.site import Site


def network_of(site: Site, varying: frozenset[str] = frozenset()) -> Network:
    """The site's network. Callers share it, and must not change it."""
    # Equal sites may list their parameters and populations in different orders.
    order = tuple((prefix, *group.gating.parameters) for prefix, group in site.groups().items())
    return _compile(site, order, varying)


@lru_cache(maxsize=16)
def _compile(site: Site, _order: tuple[tuple[str, ...], ...], varying: frozenset[str]) -> Network:
    top = Scope(Network(DOMAINS, reported={"ca_lumen": "µM", "ca": "µM"}, varying=varying))
    top.constant("K", IONS_PER_FL_UM)
    groups = [(Scope(top.network, prefix), group) for prefix, group in site.groups().items()]
    for own, group in groups:
        add_pool(own, group, followed=group is site and site.is_followed)
    for name in DOMAINS:
        add_domain(top, name, getattr(site, name))
    add_transport(top, site)
    add_field(top, site)
    add_contacts(top, site)
    for pool, (own, group) in enumerate(groups):
        add_gating(own, group, pool)
    add_statistics(top, site)
    add_speeds(top)
    return top.network
