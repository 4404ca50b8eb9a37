"""A cache of what is worked out from the latest plan, which every update needs again."""

from collections.abc import Callable
from typing import Generic, TypeVar

from kcov_ros.types.plan import Plan

_Option = TypeVar("_Option")
_Made = TypeVar("_Made")


class Latest(Generic[_Option, _Made]):
    """Calls `make`, unless the plan and the option are those of the last call."""

    def __init__(self, make: Callable[[Plan, _Option], _Made]) -> None:
        self._make = make
        self._last: tuple[Plan, _Option, _Made] | None = None

    def __call__(self, plan: Plan, option: _Option) -> _Made:
        last = self._last
        if not last or last[0] is not plan or last[1] != option:
            last = self._last = plan, option, self._make(plan, option)
        return last[2]
