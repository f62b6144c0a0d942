"""MkDocs hooks, so that pages which are written for a git host also work in the built site.

A link to a file outside docs/, such as ../config/vehicle.yaml, gets a page that shows that file.
Formulas become MathML, which a browser draws with no script and no network.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = "repository"
"""The site's folder for the files from outside docs/."""

_CODE = r"(?P<code>^ *(?P<fence>`{3,}).*?^ *(?P=fence)$|`[^`\n]+`)"
_LINK = re.compile(
    _CODE + r'|(?P<opening>\]\(|src=")(?P<path>[\w./-]+)(?=[#)"])', re.DOTALL | re.MULTILINE
)
_FORMULA = re.compile(
    r"^```math\n(?P<block>.*?)^```$|" + _CODE + r"|\$(?P<inline>[^\s$][^$\n]*)\$",
    re.DOTALL | re.MULTILINE,
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each outside file that a page links to. The strict build reports the rest."""
    texts = [(f"docs/{page.src_uri}", page.content_string) for page in files.documentation_pages()]
    while texts:
        source, text = texts.pop()
        for link in _LINK.finditer(text):
            path = link["path"] and _resolved(link["path"], source)
            if path and _is_outside(path) and _in_site(path) not in files.src_uris:
                page, unlisted = _as_page(path), InclusionLevel.NOT_IN_NAV
                files.append(
                    File.generated(config, _in_site(path), content=page, inclusion=unlisted)
                )
                texts.append((path, page))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Point each link at its place in the site, and convert the formulas."""
    here = page.file.src_uri
    source = here.removeprefix(f"{OUTSIDE}/").removesuffix(".md")
    source = source if here.startswith(f"{OUTSIDE}/") else f"docs/{here}"

    def relinked(link: re.Match[str]) -> str:
        if link["code"]:
            return link[0]
        target = _in_site(_resolved(link["path"], source))
        return link["opening"] + posixpath.relpath(target, posixpath.dirname(here) or ".")

    return _FORMULA.sub(_as_mathml, _LINK.sub(relinked, markdown))


def _resolved(link: str, source: str) -> str:
    """The path in the repository that a link in the file `source` points to."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _is_outside(path: str) -> bool:
    return not path.startswith(("docs/", "..", "/")) and (ROOT / path).exists()


def _in_site(path: str) -> str:
    return path.removeprefix("docs/") if path.startswith("docs/") else f"{OUTSIDE}/{path}.md"


def _as_page(path: str) -> str:
    """Markdown as it is, a folder as a list of its files, and any other file as a listing."""
    file = ROOT / path
    if file.is_dir():
        names = sorted(each.name for each in file.iterdir() if each.is_file())
        return f"# {path}/\n\n" + "".join(f"- [`{name}`]({file.name}/{name})\n" for name in names)
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".md":
        return text
    return f"# {path}\n\n````{file.suffix[1:] or 'text'}\n{text}````\n"


def _as_mathml(formula: re.Match[str]) -> str:
    if formula["code"]:
        return formula[0]
    if formula["block"]:
        return f'<div class="formula">{convert(formula["block"], display="block")}</div>'
    # Markdown would take a bare <math> at the start of a line for a new paragraph.
    return f"<span>{convert(formula['inline'])}</span>"
