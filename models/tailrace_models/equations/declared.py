"""Equations as the text of formulas, and the system that they are parsed into."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from tailrace.formulas import Formula, compose, parse
from tailrace.formulas.tree import total
from tailrace.schema.job import ReactionSpec, Scheme
from tailrace.simulation.systems import Picture, Reaction, System
from tailrace.util.arrays import Floats
from tailrace_models.params import Params


@dataclass(frozen=True)
class Equations:
    """dx = drift dt + noise dW for each variable x; or else `reactions`. See `System`."""

    drift: Mapping[str, str] = field(default_factory=dict)
    noise: Mapping[str, str] = field(default_factory=dict)
    observables: Mapping[str, str | Formula] = field(default_factory=dict)
    reactions: Sequence[ReactionSpec] = ()
    mixing: Floats | None = None
    space: Floats | None = None
    picture: Picture | None = None

    @property
    def variables(self) -> list[str]:
        return [*self.drift] or sorted({x for each in self.reactions for x in each.change})

    def written_out(self) -> list[str]:
        noise = {x: f" + ({factor}) dW" for x, factor in self.noise.items()}
        lines = [f"d{x} = ({rate}) dt{noise.get(x, '')}" for x, rate in self.drift.items()]
        if self.space is not None:
            lines = [lines[len(lines) // 2], "and likewise at every site"]
        for each in self.reactions:
            changes = ", ".join(f"{x} changes by {size}" for x, size in each.change.items())
            lines += [f"at the rate {each.rate}, {changes}"]
        return lines + [f"{x} = {f}" for x, f in self.observables.items() if isinstance(f, str)]

    def system(
        self, params: Params, dt: float, scheme: Scheme, uncertain: Collection[str] = ()
    ) -> System:
        names = dict.fromkeys([*self.variables, "t"])
        certain = {key: value for key, value in params.items() if key not in uncertain}

        def parsed(part: str, formulas: Mapping[str, str | Formula]) -> dict[str, Formula]:
            return {
                key: parse(text, f"model.{part}.{key}", names, params)
                if isinstance(text, str)
                else text
                for key, text in formulas.items()
            }

        def is_zero(formula: Formula) -> bool:
            return formula.names <= certain.keys() and formula.evaluate(params) == 0

        drift, noise = parsed("drift", self.drift), parsed("noise", self.noise)
        noise = {key: noise[key] for key in drift if key in noise and not is_zero(noise[key])}
        reactions = tuple(self._reaction(i, params, certain) for i in range(len(self.reactions)))
        if reactions:
            drift = {x: _mean_change(x, reactions) for x in self.variables}
        return System(
            drift,
            noise,
            parsed("observables", self.observables),
            params,
            dt,
            scheme,
            self.mixing if noise else None,
            reactions,
            self.space,
            self.picture,
        )

    def _reaction(self, place: int, params: Params, certain: Params) -> Reaction:
        """Rates are free of t, so that waits are exponential and can be drawn exactly."""
        given, where = self.reactions[place], f"model.reactions.{place}"
        change = {
            x: float(parse(size, f"{where}.change.{x}", (), certain).evaluate(certain))
            for x, size in given.change.items()
        }
        return Reaction(parse(given.rate, f"{where}.rate", self.variables, params), change)


def _mean_change(variable: str, reactions: Sequence[Reaction]) -> Formula:
    own = [each for each in reactions if variable in each.change]
    return total([compose("size * rate", size=r.change[variable], rate=r.rate) for r in own])
