"""Tables in Markdown, padded so that they also read well in a terminal."""

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A float has two decimals and `None` is blank. A column of numbers is aligned on the right."""
    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    columns = list(zip(*lines, strict=True))
    widths = [max(3, *map(len, column)) for column in columns]
    numeric = [all(is_number(text) for text in column[1:] if text) for column in columns]
    lines.insert(1, ["-" * (width - 1) + (":" if right else "-") for width, right in zip(widths, numeric, strict=True)])

    def line(texts: list[str]) -> str:
        cells = zip(texts, widths, numeric, strict=True)
        return (
            "| " + " | ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in cells) + " |"
        )

    return "\n".join(map(line, lines))


def cell(value: object) -> str:
    return "" if value is None else f"{value:z.2f}" if isinstance(value, float) else str(value)


def is_number(text: str) -> bool:
    try:
        float(text.replace(",", ""))
    except ValueError:
        return False
    return True
