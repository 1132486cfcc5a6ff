from collections.abc import Callable, Iterator
from os import PathLike
from typing import Any, Self, TypeAlias, final

__all__ = [
    "InputError",
    "Selection",
    "Table",
    "__version__",
    "backtest",
    "command",
    "declarations",
    "estimate",
    "plan",
    "report",
    "save_page",
    "select",
    "weigh",
]
__version__: str

_Path: TypeAlias = str | PathLike[str]
_Source: TypeAlias = Table | list[str]
_Ids: TypeAlias = str | list[Any]
_Keywords: TypeAlias = dict[str, list[str]]
_Notices: TypeAlias = list[tuple[str, str, str]]
_Progress: TypeAlias = Callable[[str, float | None], None]

class InputError(ValueError):
    file: str | None
    row: int | None
    column: str | None

@final
class Table:
    def __new__(cls, name: str, pieces: Iterator[Any], in_place: bool) -> Self: ...
    @staticmethod
    def of_columns(name: str, columns: list[tuple[str, list[Any]]]) -> Table: ...

@final
class Selection:
    def __new__(cls, file: bytes) -> Self: ...
    def __getnewargs__(self) -> tuple[bytes]: ...
    @staticmethod
    def open(path: _Path) -> Selection: ...
    def save(self, out: _Path, force: bool) -> tuple[Selection, _Notices]: ...
    def id_column(self) -> str: ...
    def ids(self) -> list[Any]: ...
    def weights(self) -> list[float]: ...
    def summary(self) -> str: ...
    def rows(self) -> Any: ...
    def head(self, rows: int) -> list[tuple[str, list[str | None]]]: ...
    def export(
        self, out: _Path, labels: _Source | None, keywords: _Keywords, progress: _Progress
    ) -> tuple[int, _Notices]: ...

def command(arguments: list[str]) -> int: ...
def declarations(command: str) -> str: ...
def select(
    pool: _Source | None,
    previous: Selection | None,
    skip: _Ids,
    learn: _Source | None,
    keywords: _Keywords,
    progress: _Progress,
) -> tuple[Selection, _Notices]: ...
def weigh(pool: _Source | None, rows: _Ids, keywords: _Keywords, progress: _Progress) -> tuple[Selection, _Notices]: ...
def plan(pool: _Source | None, keywords: _Keywords, progress: _Progress) -> tuple[str, _Notices]: ...
def estimate(
    selection: Selection, labels: _Source, keywords: _Keywords, progress: _Progress
) -> tuple[str, _Notices]: ...
def backtest(
    pool: _Source | None, labels: _Source, keywords: _Keywords, progress: _Progress
) -> tuple[str, _Notices]: ...
def report(
    selection: Selection, labels: _Source | None, keywords: _Keywords, progress: _Progress
) -> tuple[str, _Notices]: ...
def save_page(html: str, out: _Path, inputs: list[str]) -> None: ...
