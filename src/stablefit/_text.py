"""Users' text, kept as text wherever it is written."""


def printable(text: str, stand_in: str = " ", keep: str = "") -> str:
    """`text` without the control characters that a file's names may hold."""
    return "".join(each if each.isprintable() or each in keep else stand_in for each in text)


def spreadsheet_text(text: str) -> str:
    """Printable `text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def unit_ratio(above: str, below: str) -> str:
    """Such as "K/W", or nothing where neither unit is known."""
    above, below = printable(above), printable(below)
    if above and below:
        return "/".join(
            unit if set(unit).isdisjoint("/ *·") else f"({unit})" for unit in (above, below)
        )
    return f"per {below}" if below else above and f"{above} per unit"
