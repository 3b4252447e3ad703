"""Markdown tables, which a line wrapped in a vignette's comments would turn into a paragraph."""

import re


def broken_rows(page):
    """Return the lines of a page's tables that do not have their header's columns."""
    broken, text = [], re.sub(r"```.*?```", "", page, flags=re.S)
    for table in re.findall(r"^\|.*\n\|[-:| ]+\|\n(?:[^<\n].*\n?)*", text, flags=re.M):
        head, *rows = (line.replace("\\|", "") for line in table.splitlines())
        broken += [
            row for row in rows if row.count("|") != head.count("|") or row[0] + row[-1] != "||"
        ]
    return broken
