"""How settings are declared: typed fields with a range, a flag and a line of help."""

import dataclasses
import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeVar

from typing_extensions import Self

from kcov_ros.errors import BadInputError

# The types that a ROS parameter, a flag and YAML all share. ROS has no null: 0 or "" is "unset".
Value = bool | int | float | str
_T = TypeVar("_T", bool, int, float, str)

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Spec:
    """All that is declared about one setting. `flag` is empty where the CLI does not offer it."""

    name: str
    default: Value
    help: str
    flag: str
    low: float | None
    high: float | None
    choices: tuple[str, ...]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.flag})" if self.flag else self.name

    def checked(self, value: object) -> Value:
        """`value` as this setting's type, from that type or from text, or a BadInputError."""
        typed = self._typed(value)
        if isinstance(typed, str):
            typed = typed.strip().lower() if self.choices else typed
            if self.choices and typed not in self.choices:
                named = ", ".join(filter(None, self.choices))
                raise BadInputError(f"Unknown {self.name} {value!r}. Choose one of: {named}.")
        elif isinstance(typed, float) and not math.isfinite(typed):
            raise BadInputError(f"{self.label} is {typed}. Give a finite number.")
        elif self.low is not None and self.high is not None and not self.low <= typed <= self.high:
            raise BadInputError(
                f"{self.label} is {typed}. Give a value from {self.low:.10g} to {self.high:.10g}."
            )
        return typed

    def _typed(self, value: object) -> Value:
        kind = type(self.default)
        try:
            if isinstance(value, str) and kind is not str:
                return _TRUTH[value.strip().lower()] if kind is bool else kind(value)
            if not isinstance(value, bool):
                if kind is float and isinstance(value, Real):
                    return float(value)
                if kind is int and isinstance(value, Integral):
                    return int(value)
            if isinstance(value, Value) and type(value) is kind:
                return value
        except (KeyError, ValueError, OverflowError):
            pass
        raise BadInputError(f"{self.label} is {value!r}. Give {_KIND_NAMES[kind]}.")


def setting(
    default: _T,
    help: str,
    *,
    flag: str = "",
    within: tuple[float, float] | None = None,
    choices: Iterable[str] = (),
) -> _T:
    """Declare a field of a `Settings` class. A number must come with its closed range."""
    if type(default) in (int, float) and within is None:
        raise TypeError(f"The setting '{help}' needs a range.")
    low, high = within or (None, None)
    spec = Spec("", default, help, flag, low, high, tuple(choices))
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of settings, checked on construction. Groups combine by inheritance."""

    def __post_init__(self) -> None:
        for spec in self.specs():
            object.__setattr__(self, spec.name, spec.checked(getattr(self, spec.name)))

    @classmethod
    def specs(cls) -> list[Spec]:
        fields = dataclasses.fields(cls)
        return [dataclasses.replace(f.metadata["spec"], name=f.name) for f in fields]

    @classmethod
    def sections(cls) -> dict[type["Settings"], list[Spec]]:
        """The settings by the class that declares them, this group's own first."""
        specs = cls.specs()
        sections = {
            owner: [spec for spec in specs if spec.name in vars(owner).get("__annotations__", {})]
            for owner in cls.__mro__
        }
        return {owner: own for owner, own in sections.items() if own}

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Build from those of `values` that belong to this group."""
        return cls(**{spec.name: values[spec.name] for spec in cls.specs() if spec.name in values})

    def as_dict(self) -> dict[str, Value]:
        return dataclasses.asdict(self)

    def changed(self, values: Mapping[str, Any]) -> Self:
        """A copy with `values` in it."""
        self.refuse_unknown(values, self.as_dict())
        return dataclasses.replace(self, **values)

    @staticmethod
    def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
        """Refuse unknown names, so that a typo cannot silently leave a default in force."""
        for name in names:
            if name not in known:
                near = difflib.get_close_matches(str(name), known, n=1, cutoff=0.5)
                hint = f"Did you mean {near[0]}?" if near else "See docs/settings.md."
                raise BadInputError(f"Unknown setting {name!r}. {hint}")


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Split `name=value` texts, as goals and `--set` carry them."""
    values = {}
    for text in assignments:
        name, equals, value = text.partition("=")
        if not equals:
            raise BadInputError(f"The setting {text!r} has no value. Write it as name=value.")
        values[name.strip()] = value.strip()
    return values
