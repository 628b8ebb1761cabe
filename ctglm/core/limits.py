"""The sizes beyond which input is refused at once. The manual's table of limits lists them all."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limit:
    """The most that there may be of something, and the manual's words for it."""

    most: int
    of: str

    def check(self, size: float, problem: str, remedy: str) -> None:
        """Refuse a larger size; ``{}`` in ``problem`` stands for it."""
        if size > self.most:
            found = problem.replace("{}", f"{size:,.0f}", 1)
            raise ValueError(f"{found}; the limit is {self.most:,}. {remedy}")
