"""Repairable systems."""

import numpy as np
from scipy import special

from .tools import birth_death, bits, build, convolve, law_of, listed, names, total


def components(cs, failures, repairs, shared=False):
    d = names("d", len(failures))
    share = f" / {total(d)}" if shared else ""
    events = [(f, {v: 1}, f"{v} == 0") for v, f in zip(d, failures, strict=False)]
    events += [(f"{r}{share}", {v: -1}, f"{v} == 1") for v, r in zip(d, repairs, strict=False)]
    return build(cs.CTMC, bits(d), events), d


def component_rates(count, failure):
    return failure * np.geomspace(0.3, 3, count), np.resize([1, 0.25, 0.5, 0.1, 2], count)


@listed
def k_out_of_30(cs, count=30, failure=1e-4):
    """Thirty unlike components, P(four or more down) near 1e-9; Poisson-binomial."""
    f, r = component_rates(count, failure)
    model, d = components(cs, f, r)
    return model, f"{total(d)} >= 4", convolve(np.column_stack([r, f]) / (f + r)[:, None])[4:].sum()


@listed
def shared_repair(cs, count=20, failure=2e-4):
    """Twenty machines share a repairer, P(three or more down) near 1e-6; product form."""
    f, r = component_rates(count, failure)
    model, d = components(cs, f, r, shared=True)
    weights = convolve([1, x] for x in f / r) * special.factorial(np.arange(count + 1))
    return model, f"{total(d)} >= 3", weights[3:].sum() / weights.sum()


@listed
def series_of_triples(cs, groups=8, failure=2e-5):
    """Eight triply redundant stages, unavailability near 1e-11; independence."""
    f, r = component_rates(3 * groups, failure)
    model, d = components(cs, f, r)
    down = " or ".join(f"{total(d[3 * g : 3 * g + 3])} == 3" for g in range(groups))
    return model, down, -np.expm1(np.log1p(-(f / (f + r)).reshape(-1, 3).prod(axis=1)).sum())


@listed
def series_of_pairs(cs, groups=8, failure=1e-4):
    """Eight duplex stages (65,536 states), unavailability near 1e-6; independence."""
    f, r = component_rates(2 * groups, failure)
    model, d = components(cs, f, r)
    down = " or ".join(f"{total(d[2 * g : 2 * g + 2])} == 2" for g in range(groups))
    return model, down, -np.expm1(np.log1p(-(f / (f + r)).reshape(-1, 2).prod(axis=1)).sum())


@listed
def erasure_coded(cs, groups=10, disks=14, failure=1e-4):
    """Ten 10+4 disk groups, P(some group has five down) near 1e-9; birth-death, independence."""
    d, events = names("d", groups), []
    for v in d:
        events += [(f"{failure} * ({disks} - {v})", {v: 1}), (0.1, {v: -1}, f"{v} > 0")]
    lost = birth_death(failure * np.arange(disks, 0, -1), np.full(disks, 0.1))[5:].sum()
    model = build(cs.CTMC, dict.fromkeys(d, (0, disks)), events)
    return model, " or ".join(f"{v} >= 5" for v in d), -np.expm1(groups * np.log1p(-lost))


@listed
def storms(cs, count=18):
    """Eighteen lines that fail 300 times faster in rare storms, P(five down); lumped solve."""
    d = names("d", count)
    events = [("0.5 if storm else 1e-4", {"storm": "1 - storm"})]
    events += [(f"0.2 if {v} else (3e-3 if storm else 1e-5)", {v: f"1 - {v}"}) for v in d]
    k = np.arange(count + 1)
    calm, rough = (
        np.diag(f * (count - k[:-1]), 1) + np.diag(0.2 * k[1:], -1) for f in (1e-5, 3e-3)
    )
    law = law_of(np.block([[calm, 1e-4 * np.eye(count + 1)], [0.5 * np.eye(count + 1), rough]]))
    model = build(cs.CTMC, bits(["storm", *d]), events)
    return model, f"{total(d)} >= 5", law.reshape(2, -1)[:, 5:].sum()
