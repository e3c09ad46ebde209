"""MkDocs hooks: bring in the pages and files that live outside docs/, and list the public names."""

import re
from pathlib import Path

from mkdocs.structure.files import File

import hhjax

ROOT = Path(__file__).parents[1]
PAGES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
}


def reference():
    names = [f"hhjax.{name}" for name in hhjax.__all__ if name[0] != "_"]
    for module in hhjax.distributions, hhjax.plots, hhjax.kernels.tree, hhjax.kernels.paper:
        names += [f"{module.__name__}.{name}" for name in module.__all__ if name != "observe"]
    names.append("hhjax.kernels.make_target")
    return "# Reference\n\n" + "\n\n".join(f"::: {name}" for name in sorted(names, key=str.lower))


def on_files(files, config):
    for source, page in PAGES.items():
        files.append(File.generated(config, page, content=(ROOT / source).read_text()))
    files.append(File.generated(config, "reference.md", content=reference()))
    for path in [*ROOT.glob("notebooks/*.ipynb"), ROOT / "LICENSE", ROOT / "CITATION.cff"]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=path))
    return files


def on_page_markdown(markdown, **_):
    """Links are written for the repository, and on the site every page is in one folder."""
    markdown = re.sub(r"\]\((?:docs|\.\.)/", "](", markdown)
    for source, page in PAGES.items():
        markdown = markdown.replace(f"]({source}", f"]({page}")
    return markdown
