"""Users' text, kept as text wherever it is written."""


def printable(text: str, stand_in: str = " ", keep: str = "") -> str:
    """`text` without the control characters that a file's names may hold."""
    return "".join(each if each.isprintable() or each in keep else stand_in for each in text)


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
