"""Takes the tables out of HTML, which some portals offer under the name of a workbook."""

from html.parser import HTMLParser

_WIDEST_SPAN = 1000  # HTML's own limit.

Table = list[list[str]]


def tables_in(html: str) -> list[Table]:
    parser = _Parser()
    parser.feed(html)
    parser.close()
    return [table.rows for table in parser.tables]


class _Grid:
    """A table that is being filled. A merged cell repeats downwards, and is empty to its right."""

    def __init__(self) -> None:
        self.rows: Table = []
        self.open_cell: int | None = None
        self._last_row_of: dict[int, int] = {}  # For each column, how far its cell reaches down.

    def begin_row(self) -> None:
        self.rows.append([])
        self.open_cell = None

    def begin_cell(self, columns: int, rows: int) -> None:
        if not self.rows:
            self.begin_row()
        row = self.rows[-1]
        number = len(self.rows) - 1
        while self._last_row_of.get(len(row), -1) >= number:
            above = self.rows[-2]
            row.append(above[len(row)] if len(row) < len(above) else "")
        self.open_cell = len(row)
        for _ in range(min(columns, _WIDEST_SPAN)):
            self._last_row_of[len(row)] = number + rows - 1
            row.append("")

    def write(self, text: str) -> None:
        if self.open_cell is not None:
            self.rows[-1][self.open_cell] += text


class _Parser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Grid] = []
        self._open: list[_Grid] = []  # A table may stand within another's cell.

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append(_Grid())
            self._open.append(self.tables[-1])
        elif not self._open:
            return
        elif tag == "tr":
            self._open[-1].begin_row()
        elif tag in ("td", "th"):
            given = dict(attrs)
            self._open[-1].begin_cell(_span(given.get("colspan")), _span(given.get("rowspan")))
        elif tag == "br":
            self._open[-1].write(" ")

    def handle_endtag(self, tag: str) -> None:
        if self._open and tag == "table":
            self._open.pop()
        elif self._open and tag in ("td", "th", "tr"):
            self._open[-1].open_cell = None

    def handle_data(self, data: str) -> None:
        if self._open:
            self._open[-1].write(data)


def _span(written: str | None) -> int:
    return max(int(written[:6]), 1) if written and written.isdecimal() else 1
