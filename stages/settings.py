"""What a user can choose about the analysis. Imports nothing heavy."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real

from lvlingam.stages.errors import InputError

METHODS = ("refined", "paper", "relvlingam", "relvlingam-modified", "paper-oracle")
MOST_LATENTS = 6  # seven confounders a pair would take cumulants beyond order 12

Pair = tuple[str, str]


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """What is known in advance, by column name. Every pair is ``(cause, effect)``.

    `tiers` lists groups of variables, earliest first: none causes a variable of an earlier group.
    """

    tiers: tuple[tuple[str, ...], ...] = ()
    required_edges: tuple[Pair, ...] = ()
    forbidden_edges: tuple[Pair, ...] = ()
    required_paths: tuple[Pair, ...] = ()
    forbidden_paths: tuple[Pair, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of one run. A threshold of None takes the paper's value for the sample size."""

    method: str = "refined"
    max_latents: int = 4  # the most latent confounders that two variables may share
    rank_threshold: float | None = None  # τ_cs (τ_s for relvlingam)
    edge_threshold: float | None = None  # τ₀
    latent_threshold: float | None = None  # τ₀L
    penalty: float = 1.0
    bootstrap: int = 0
    seed: int = 0
    knowledge: Knowledge = field(default_factory=Knowledge)
    truth: tuple[tuple[int, ...], ...] | None = None  # for paper-oracle: where [B Λ] is not 0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        if (self.method == "paper-oracle") != (self.truth is not None):
            raise InputError("the method paper-oracle needs the true graph, and no other takes it")
        self._check("max_latents", int, 0, MOST_LATENTS)
        self._check("bootstrap", int, 0, math.inf)
        self._check("seed", int, 0, math.inf)
        self._check("penalty", float, 0, math.inf)
        if self.penalty == 0:
            raise InputError("penalty must be above 0")
        for name, high in (
            ("rank_threshold", 1),
            ("edge_threshold", math.inf),
            ("latent_threshold", math.inf),
        ):
            if getattr(self, name) is not None:
                self._check(name, float, 0, high)

    def _check(self, name: str, kind: type, low: float, high: float) -> None:
        value = getattr(self, name)
        typed = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
        if not (typed and math.isfinite(value) and low <= value <= high):
            what = "a whole number" if kind is int else "a finite number"
            bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
            raise InputError(f"{name.replace('_', ' ')} must be {what} {bounds}, not {value!r}")
        # 1, 1.0 and np.float64(1) must give one checkpoint key.
        object.__setattr__(self, name, kind(value))
