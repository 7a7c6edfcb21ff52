"""What does not go with a trait, because people who each have their own could not follow it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from stimix.errors import bad_key
from stimix.trait.profile import SECTIONS_WITH_TRANSITIONS, Profile, table_at

_CURES = {
    "dimensions": "the cells are the groups",
    "turnover": "trait.ageing moves people",
    "groups.names": "the cells are the groups",
    "groups.size": "give trait.population and trait.density",
    "groups.sex": "the cells have one sex",
    "disease.becomes": "trait.ageing moves people",
    "demography.entry_share": "give trait.entry_density",
}
_CURES_IN_A_TRANSITION = {
    "where": "make the rate a function of the trait that is 0 elsewhere",
    "becomes": "trait.ageing moves people",
    "stages": "give it a wait with a gamma distribution",
}


def check_keys(data: Mapping[str, Any]) -> None:
    """Refuse the keys that need groups, or a rate that is no function of the trait."""
    for key, cure in _CURES.items():
        *path, last = key.split(".")
        if table_at(data, *path).get(last) is not None:
            raise bad_key(key, f"does not go with [trait]; remove it: {cure}")
    setting_levels: list[tuple[str, ...]] = [
        ("disease", "infections", name) for name in table_at(data, "disease", "infections")
    ]
    setting_levels += [
        (section, "transitions", name, "notify")
        for section in SECTIONS_WITH_TRANSITIONS
        for name in table_at(data, section, "transitions")
    ]
    for place in setting_levels:
        if table_at(data, *place).get("becomes") is not None:
            message = f"does not go with [trait]; remove it: {_CURES['disease.becomes']}"
            raise bad_key(".".join([*place, "becomes"]), message)
    for section in SECTIONS_WITH_TRANSITIONS:
        for name in table_at(data, section, "transitions"):
            key, transition = f"{section}.transitions.{name}", table_at(data, section, "transitions", name)
            for last, cure in _CURES_IN_A_TRANSITION.items():
                if transition.get(last) is not None:
                    raise bad_key(f"{key}.{last}", f"does not go with [trait]; remove it: {cure}")
            if isinstance(transition.get("to"), Mapping):
                raise bad_key(f"{key}.to", "cannot have shares with [trait]; give each outcome a transition")


def check_chances(data: Mapping[str, Any], profile: Profile) -> None:
    """No act may be more than certain to infect, at any two traits. The cells know only of means."""
    named: list[tuple[str, ...]] = [
        ("disease", "infections", name) for name in table_at(data, "disease", "infections")
    ]
    chances: dict[tuple[str, str], float] = {}
    for path in named or [("disease",)]:
        giving = _weights(data, *path, "infectious")
        for catcher, weight in _weights(data, *path, "susceptible").items():
            for giver, other in giving.items():
                chances[catcher, giver] = chances.get((catcher, giver), 0.0) + weight * other
    for name, layer in profile.layers.items():
        if (highest := layer.transmission.bound * max(chances.values(), default=0.0)) > 1 + 1e-12:
            raise bad_key(
                f"partnerships.{name}.transmission",
                f"reaches {highest:g} with the weights of the states; lower it or them to a probability",
            )


def _weights(data: Mapping[str, Any], *path: str) -> dict[str, float]:
    weights = table_at(data, *path)
    for state, weight in weights.items():
        if not isinstance(weight, Real):
            raise bad_key(
                ".".join([*path, state]),
                "must be one number with [trait]; let transmission depend on the trait, or use [[changes]]",
            )
    return weights
