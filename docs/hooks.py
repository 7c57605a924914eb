"""MkDocs hooks that run each notebook of the manual, and make a page of it."""

from __future__ import annotations

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient
from nbconvert import MarkdownExporter
from traitlets.config import Config


class NotebookPage(File):
    """It keeps the notebook's name, so that one link works both on the site and on GitHub."""

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source in [file for file in files if file.src_uri.endswith(".ipynb")]:
        text, images = _executed(source.content_string, Path(source.src_uri).stem)
        files.remove(source)
        files.append(NotebookPage.generated(config, source.src_uri, content=text))
        for name, content in images.items():
            uri = Path(source.src_uri).with_name(name).as_posix()
            files.append(File.generated(config, uri, content=content))
        files.append(
            File.generated(config, f"downloads/{source.src_uri}", content=source.content_bytes)
        )
    return files


def _executed(source: str, name: str) -> tuple[str, dict[str, bytes]]:
    """Return the notebook with its outputs as Markdown, and its plots by file name."""
    notebook = nbformat.reads(source, as_version=4)
    download = f"[Download this notebook](downloads/{name}.ipynb) to run it yourself."
    notebook.cells.append(nbformat.v4.new_markdown_cell(download))
    with TemporaryDirectory() as folder:
        # The kernel listens on files and not on a port, and its own files go with the folder.
        kernel = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"})
        client = NotebookClient(notebook, timeout=300, config=kernel)
        client.execute(cwd=folder, env=os.environ | {"TMPDIR": folder})
    text, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": name})
    return text, resources["outputs"]
