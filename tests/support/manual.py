"""Takes the snippets from the manual's pages, and runs them."""

import re
import shlex
from pathlib import Path

import forebay
from forebay.cli.main import main
from forebay.examples import write_example

ROOT = Path(__file__).resolve().parents[2]


def blocks(page, stand_ins=()):
    """Return each block's language and text, with the stand-ins in place of the page's words."""
    text = (ROOT / page).read_text()
    for old, new in dict(stand_ins).items():
        assert old in text, f"{page} no longer says {old}"
        text = text.replace(old, str(new))
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)


def run_page(page, stand_ins=()):
    """Run a page's Python and its `forebay` commands, but for those that only show a syntax.

    Returns the names that the page's Python defines.
    """
    names = {"__name__": "__main__"}
    for language, text in blocks(page, stand_ins):
        if language == "python":
            exec(text, names)
        for line in text.splitlines() if language == "sh" else ():
            words = shlex.split(line, comments=True)
            if words[:1] == ["forebay"] and "[" not in line:
                assert main(words[1:]) == 0, line
            elif words[:2] == ["python", "-c"]:
                exec(words[2], {})
    return names


def write_tutorial_files(folder):
    """Write the tutorial's case and run, with less training and fewer scenarios."""
    write_example("valley", folder / "valley")
    file = folder / "valley/forebay.toml"
    file.write_text(file.read_text().replace("scenarios = 200", "iterations = 3\nscenarios = 5"))
    forebay.run(folder / "valley", folder / "runs/valley")
