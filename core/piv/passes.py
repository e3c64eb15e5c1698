"""The schedule: a search, a pass at half resolution, then passes at full resolution."""

from collections.abc import Callable, Collection, Iterator
from typing import Generic, TypeVar

from .frames import PreparedPair
from .grid import Displacement, Mask
from .layout import Layout, covering, under_mask
from .refine import Nodes, Refinement, refine
from .search import search, search_stages
from .settings import PivSettings
from .warp import ImagePair, deform

_SETTLED = 0.005  # share of the vectors that may still be moving when the last pass starts
_SMALLEST_HALVED_WINDOW = 24  # px; a smaller one has too few pixels left at half resolution

Source = TypeVar("Source")
Item = TypeVar("Item")


class _Mapped(Generic[Item]):
    """Made anew on each iteration, so that an ensemble holds one pair in memory at a time."""

    def __init__(self, function: Callable[[Source], Item], sources: Collection[Source]) -> None:
        self._iterate, self._length = lambda: map(function, sources), len(sources)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Item]:
        return self._iterate()

    def __contains__(self, item: object) -> bool:
        return any(item is own for own in self)


def mapped(function: Callable[[Source], Item], sources: Collection[Source]) -> Collection[Item]:
    return [function(source) for source in sources] if len(sources) == 1 else _Mapped(function, sources)


def pyramid_levels(settings: PivSettings) -> int:
    return max(1, *(stage.level for stage in search_stages(settings))) + 1


def run_passes(
    pairs: Collection[PreparedPair], shape: tuple[int, int], excluded: Mask | None, settings: PivSettings
) -> Refinement:
    """The last pass, on the nodes of the settings' layout."""

    def level(number: int) -> Collection[ImagePair]:
        return mapped(lambda pair: pair.levels[min(number, len(pair.levels) - 1)], pairs)

    def run(predictor: Displacement, nodes: Nodes, number: int, last: bool = False) -> Refinement:
        taps = settings.effort.taps if last else 4
        deformed = mapped(lambda pair: deform(pair, predictor, taps), level(number))
        return refine(deformed, predictor, nodes, settings, binning=1 << number, rescue=not last)

    grid = covering(shape, settings.window_shape)
    working = Nodes(grid, (1, 1), under_mask(grid, excluded))
    estimate = search(level, shape, excluded, settings)
    estimate = run(estimate, working, int(min(settings.window_shape) >= _SMALLEST_HALVED_WINDOW)).displacement
    for number in range(2, settings.effort.passes + settings.effort.extra_passes + 1):
        outcome = run(estimate, working, 0)
        estimate, settled = outcome.displacement, outcome.unsettled < _SETTLED
        del outcome  # its frames are large
        if settled and number >= settings.effort.passes:
            break
    layout = Layout.of(shape, settings)
    return run(estimate, Nodes(layout.nodes, layout.stride, under_mask(layout.nodes, excluded)), 0, last=True)
