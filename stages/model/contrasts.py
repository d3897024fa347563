"""What categories mean for the settings and for the prior knowledge, which name columns."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.model.categories import Category, owners
from lvlingam.stages.model.constraints import Constraints, resolve
from lvlingam.stages.options import GROUPS, NAMES, options
from lvlingam.stages.settings import Knowledge, Pairs, Settings

Renaming = Callable[[str], Sequence[str]]


def by_column(settings: Settings, columns: Collection[str], labelled: Collection[str]) -> Settings:
    """With `region` for `region=south`, as the levels are not known before the rows are read."""

    def column(name: str) -> list[str]:
        starts = [x for x in labelled if name.startswith(f"{x}=") and name not in columns]
        return [max(starts, key=len, default=name)]

    return _renamed(settings, column, column) if labelled else settings


def by_variable(settings: Settings, categories: Sequence[Category]) -> Settings:
    """With the variables in place of each category.

    Knowledge of one contrast holds for them all, while an effect may be asked of one alone.
    """
    whole = {name: each.variables for each in categories for name in _names(each)}
    own = {name: [name] for name in owners(categories)}
    for each in categories:
        if any(f"{each.name}={each.levels[0]}" == cause for cause, _ in settings.effects):
            raise InputError(
                f"{each.levels[0]!r} is the base level of {each.name!r}, with which the others are "
                f"compared; ask for the effect of {each.name!r}"
            )
        for name in {*_names(each)} & {*_effects(settings)} if each.contrasts else ():
            raise InputError(
                f"{name!r} can only be a cause, as a category of more than two levels; so it can "
                "be no effect, and share no latent"
            )
        for name in {*_names(each)} & {*settings.log}:
            raise InputError(f"--log cannot take {name!r}, which is a category")
    return _renamed(settings, lambda x: whole.get(x, [x]), lambda x: (whole | own).get(x, [x]))


def _names(category: Category) -> list[str]:
    """All by which a setting may name it."""
    if category.one_hot:
        return [*category.variables, *filter(None, [category.base_column])]
    levels = [] if category.ordered else category.levels
    return [category.name, *(f"{category.name}={level}" for level in levels)]


def _effects(settings: Settings) -> Iterator[str]:
    """The names that must have a cause."""
    known = settings.knowledge
    pairs = *settings.effects, *known.required_edges, *known.required_paths, *known.instruments
    yield from (effect for _, effect in pairs)
    yield from (name for pair in known.confounded for name in pair)


def _renamed(settings: Settings, known: Renaming, asked: Renaming) -> Settings:
    def names(some: Collection[str]) -> list[str]:
        return list(dict.fromkeys(new for name in some for new in known(name)))

    def pairs(some: Pairs, renaming: Renaming) -> list[tuple[str, str]]:
        every = ((x, y, a == b) for a, b in some for x in renaming(a) for y in renaming(b))
        return list(dict.fromkeys((x, y) for x, y, same in every if x != y or same))

    changed: dict[str, object] = {}
    for each in options(Knowledge):
        given = getattr(settings.knowledge, each.name)
        if each.kind is NAMES:
            changed[each.name] = names(given)
        else:
            changed[each.name] = (
                [*map(names, given)] if each.kind is GROUPS else pairs(given, known)
            )
    return replace(
        settings,
        knowledge=Knowledge.among(changed),
        effects=pairs(settings.effects, asked),
        targets=[(group, new) for group, name in settings.targets for new in known(name)],
    )


def allows(settings: Settings, category: Category, columns: Sequence[str]) -> bool:
    """Whether the settings can hold, with some of the `columns` as this one-hot category."""
    try:
        resolve(by_variable(settings, [category]).knowledge, columns)
    except InputError:
        return False
    return True


def with_contrasts(known: Constraints, sets: Sequence[Sequence[int]]) -> Constraints:
    """Nothing causes the contrasts in these sets, no latent either."""
    together = np.zeros_like(known.together)
    for each in sets:
        together[np.ix_(each, each)] = True
    contrasts, apart = together.diagonal(), ~np.eye(len(together), dtype=bool)
    unconfounded = known.unconfounded | (contrasts | contrasts[:, None]) & apart
    known = known.with_roots(np.flatnonzero(contrasts).tolist())
    return replace(known, unconfounded=unconfounded, together=together)
