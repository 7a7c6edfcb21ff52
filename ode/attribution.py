"""The part that each group plays in R0."""

import numpy as np

from ode.invasion import Invasion
from stimix import Scenario
from stimix.plumbing.arrays import Floats, ratio


def by_group(scenario: Scenario, invasion: Invasion) -> dict[str, Floats]:
    """Columns by group, where 0 < R0 < ∞. With K = F V⁻¹ and its leading eigenvectors v (left) and w:

    contribution: v F_g V⁻¹ w / (R0 v·w), the elasticity of R0 to what people transmit while in group g.
    share_of_infections: w, by group.
    secondary_cases: Σ_j K_ji, the infections caused by someone infected in group i.
    hyman_li: Σ_j K_ji a_i / a_j, with a = activity × size. This is Hyman and Li's R_0i.

    The last two need K by group, and are left out if a group has several kinds of new case.
    """
    rules, matrix, owners = scenario.rules, invasion.next_generation, invasion.groups[invasion.cases]
    count = rules.space.groups
    finite = np.where(np.isfinite(matrix), matrix, 0.0)  # an infinite entry is on no cycle
    # Inverse iteration from equal weights treats groups that tie for the lead alike.
    resolvent = np.linalg.inv(invasion.r0() * (1 + 1e-9) * np.eye(len(matrix)) - finite)
    right, left = resolvent @ resolvent.sum(axis=1), resolvent.sum(axis=0) @ resolvent

    def shares(groups: np.ndarray, values: Floats) -> Floats:
        return np.round(np.bincount(groups, values, count) / values.sum(), 12) + 0.0

    passed_on = (left @ invasion.births[invasion.cases]) * invasion.time_spent(right)
    counted = 1 if invasion.counted is None else invasion.counted[invasion.cases]
    columns = {
        "contribution": shares(invasion.groups, passed_on),
        "share_of_infections": shares(owners, right * counted),
    }
    if len(set(owners)) == len(owners):
        assert invasion.people is not None
        period, sizes = rules.periods[0], invasion.people.reshape(count, -1).sum(axis=1)
        values = period.values.at(scenario.time.start, invasion.people)
        wanted = (sum(values[layer.activity_slot] for layer in period.layers) * sizes)[owners]
        columns["secondary_cases"] = np.bincount(owners, matrix.sum(axis=0), count).astype(float)
        weighted = (matrix * ratio(wanted, wanted[:, None])).sum(axis=0)
        columns["hyman_li"] = np.bincount(owners, weighted, count).astype(float)
    return columns


def two_group_number(invasion: Invasion) -> float | None:
    """Hyman and Li's formula 3.1, for two groups with one infected state each and no turnover.

    (a11 + a22 + √(((δ1 − a11) − (δ2 − a22))² + 4 a12 a21)) / (δ1 + δ2), with a = F and δ the rates of
    leaving the infected state. It crosses 1 where R0 does, and equals R0 if δ1 = δ2.
    """
    if invasion.groups.tolist() != [0, 1]:
        return None
    a, leaving = invasion.births.toarray(), invasion.losses.diagonal()
    if (invasion.losses.toarray() != np.diag(leaving)).any() or not leaving.any():
        return None
    gap = (leaving[0] - a[0, 0]) - (leaving[1] - a[1, 1])
    return float((a.trace() + np.sqrt(gap**2 + 4 * a[0, 1] * a[1, 0])) / leaving.sum())
