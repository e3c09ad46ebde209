"""What makes a kernel's module a blackjax algorithm."""

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


class Algorithm(ModuleType):
    """A module that can be called, as `blackjax.nuts` can, and still imported from."""

    def __call__(self, target: Any, *args: Any, **kwargs: Any) -> "SamplingAlgorithm":
        return self.as_top_level_api(target, *args, **kwargs)


def bind(init: Callable, kernel: Callable, target: Any) -> "SamplingAlgorithm":
    from blackjax.base import SamplingAlgorithm  # blackjax takes a second to import

    def init_fn(position: Any, rng_key: Any = None) -> Any:
        return init(position, target, rng_key)

    def step_fn(rng_key: Any, state: Any) -> Any:
        return kernel(rng_key, state, target)

    return SamplingAlgorithm(init_fn, step_fn)
