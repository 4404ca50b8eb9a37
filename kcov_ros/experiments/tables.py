"""Tables of text, with the paper's figure in brackets after ours."""

import csv
import io
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class ResultTable:
    """A table of benchmark results. `name` is that of its CSV file."""

    name: str
    title: str
    columns: list[str]
    rows: list[list[str]] = field(default_factory=list)
    note: str = ""

    def add(self, *cells: object) -> None:
        """Append a row, padded with empty cells if it is short."""
        self.rows.append([*map(str, cells), *[""] * (len(self.columns) - len(cells))])

    def markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

        lines = [line(self.columns), "|---" * len(self.columns) + "|", *map(line, self.rows)]
        return "\n\n".join(filter(None, [f"### {self.title}", self.note, "\n".join(lines)]))

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerows([self.columns, *self.rows])
        return text.getvalue()


Table = ResultTable  # its name in release 0.1


def beside(ours: object, papers: object) -> str:
    return f"{ours} [{papers}]".strip() if papers else str(ours)


def per_cent(shares: Sequence[float], digits: int = 1) -> str:
    """The shares' mean in per cent, with the sample standard deviation if there are several."""
    mean = f"{100 * statistics.fmean(shares):.{digits}f}"
    return f"{mean} ± {100 * statistics.stdev(shares):.{digits}f}" if len(shares) > 1 else mean
