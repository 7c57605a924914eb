"""The tables of a report or a notebook's display, as text."""

import html
import re
from pathlib import Path


def section(report, anchor):
    """Return a section's HTML; None if the report has no such section."""
    found = re.search(
        rf'(?s)<section id="{anchor}">(.*?)</section>', Path(report).read_text("utf-8")
    )
    return found and found[1]


def rows(markup):
    """Return each row's cells, in which a bar stands before any small print."""
    found = []
    for row in re.findall(r"(?s)<tr.*?</tr>", markup):
        cells = re.findall(r"(?s)<t[dh][^>]*>(.*?)</t[dh]>", row)
        texts = (re.sub("<[^>]*>", "", cell.replace("<small>", "|")) for cell in cells)
        found.append([" ".join(html.unescape(text).split()).removesuffix("|") for text in texts])
    return found


def figure(cell):
    digits, _, word = cell.partition("|")[0].partition(" ")
    return float(digits.replace(",", "")) * {"million": 1e6, "billion": 1e9, "%": 0.01, "": 1}[word]


def figures(markup, title, occurrence=0):
    """Return the figures of the row that starts with this title, up to the first cell of words."""
    cells = [row for row in rows(markup) if row[0].startswith(title)][occurrence][1:]
    return [figure(cell) for cell in cells if re.match(r"[+-]?\d", cell)]
