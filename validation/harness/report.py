"""What a study hands back, and its text form."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def markdown(self) -> str:
        """Padded, so that it also reads as plain text."""
        lines = [[str(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


@dataclass(frozen=True)
class Report:
    """`claims` maps each statement to whether it holds. The rest is keyed by a unique name."""

    claims: dict[str, bool]
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)

    @property
    def failures(self) -> list[str]:
        return [claim for claim, holds in self.claims.items() if not holds]

    def markdown(self) -> str:
        tables = [f"{name}\n\n{table.markdown()}" for name, table in self.tables.items()]
        verdicts = [f"- {'holds' if ok else 'FAILS'}: {claim}" for claim, ok in self.claims.items()]
        return "\n\n".join([*tables, "\n".join(verdicts)])
