"""What the scheduler deals in: work, the tasks that it is cut into, and their answers in order."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, Protocol, TypeVar

Progress = Callable[[int, int], None]
"""Called with how much is done, and how much there is in all."""

Answer = TypeVar("Answer")


class Task(Protocol):
    """A piece of work that any worker can do. It is pickled on its way to another process."""

    @property
    def size(self) -> int:
        """Its share of its work's ``size``."""

    @property
    def sequence(self) -> str | None:
        """Tasks that go on from one another's state share this name, and are sent to one worker."""

    def perform(self) -> Any:
        """Do it, and return the answer."""


class Work(Protocol):
    """Something that is measured task by task: a point of a sweep, or of a BER curve."""

    @property
    def size(self) -> int:
        """How much there is to do at most, in the units of the progress."""

    @property
    def settled(self) -> int:
        """How much of ``size`` needs no more work."""

    @property
    def finished(self) -> bool: ...

    @property
    def sequence(self) -> str | None:
        """The ``sequence`` of its tasks, once they have one."""

    def next_task(self) -> Task | None:
        """None if there is no task left, or if the next must wait for an answer."""

    def accept(self, task: Any, answer: Any) -> None: ...

    def fail(self, task: Any, error: BaseException) -> None: ...


class InOrder(Generic[Answer]):
    """Answers arrive in any order and leave in the order of their ranges, so workers cannot change a sum.

    >>> answers = InOrder()
    >>> list(answers.put(range(2, 5), "late")), list(answers.put(range(0, 2), "early"))
    ([], ['early', 'late'])

    Attributes:
        reached: The end of the last range that has left.
    """

    def __init__(self) -> None:
        self.reached = 0
        self._waiting: dict[int, tuple[int, Answer]] = {}

    def put(self, covered: range, answer: Answer) -> Iterator[Answer]:
        """Take an answer, and give out those that no longer wait for an earlier one."""
        self._waiting[covered.start] = (covered.stop, answer)
        while self.reached in self._waiting:
            self.reached, ready = self._waiting.pop(self.reached)
            yield ready
