"""What every result does in a notebook. The package supplies a presenter, which draws the tables and figures."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result = TypeVar("Result")


class Presenter(Protocol):
    def as_html(self, result: Any) -> str: ...

    def plot(self, result: Any, axes: "Axes | None", *args: Any, **options: Any) -> "Axes": ...


class Displayed:
    # Set by the package. It is a function, so that Matplotlib loads only when something is shown.
    _presenter: ClassVar[Callable[[], Presenter]]
    _model: Any

    def _repr_html_(self) -> str:
        return Displayed._presenter().as_html(self)


def with_model(result: Result, model: Any) -> Result:
    """Note the model, for its names and units, without making it one of the result's fields."""
    vars(result)["_model"] = model
    return result


def model_of(result: Any) -> Any:
    return getattr(result, "_model", None)


def present_with(presenter: Callable[[], Presenter]) -> None:
    Displayed._presenter = presenter


class Plotted(Displayed):
    def plot(self, ax: "Axes | None" = None, *args: Any, **options: Any) -> "Axes":
        """Draw it, on new axes unless some are given."""
        return Displayed._presenter().plot(self, ax, *args, **options)
