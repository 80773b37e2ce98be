"""Write the site's pages into build/pages, from which MkDocs or Zensical then builds the site.

The pages are the manual, the README and the notebooks. Their links are written for the repository,
so that they work as plain Markdown, and are rewritten here for the site. Their formulas become
MathML, which a browser typesets with no script.
"""

import base64
import posixpath
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import nbformat
from latex2mathml.converter import convert

ROOT = Path(__file__).parents[2]
PAGES = ROOT / "build/pages"
RENAMED = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "CITATION.cff",
    "LICENSE": "LICENSE.txt",
    "docs/tools/site.css": "site.css",
}

# Each pattern matches code first, so that a link or a dollar sign inside code is left alone.
CODE = r"```.*?```|`[^`]*`"
CODE_OR_LINK = re.compile(CODE + r"|\]\((?![a-z]+:)(?P<path>[^)#]+)", re.DOTALL)
BLOCK_FORMULA = r"\$\$(?P<block>.+?)\$\$"
INLINE_FORMULA = r"(?<![\\\w])\$(?!\s)(?P<inline>[^$`\n]+)(?<!\s)\$(?!\d)"  # not "$5 or $10"
CODE_OR_FORMULA = re.compile(f"{CODE}|{BLOCK_FORMULA}|{INLINE_FORMULA}", re.DOTALL)


def name_on_site(source: str) -> str:
    """Return the path on the site of a file that has the path `source` in the repository."""
    return RENAMED.get(source) or source.removeprefix("docs/").replace(".ipynb", ".md")


def repository_files() -> Iterator[tuple[str, bytes]]:
    """Yield the path and the content of each file that the site shows."""
    for source in RENAMED:
        yield source, (ROOT / source).read_bytes()
    for path in sorted(ROOT.glob("docs/**/*")):
        if path.is_file() and not path.is_relative_to(ROOT / "docs/tools"):
            yield path.relative_to(ROOT).as_posix(), path.read_bytes()
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        yield from notebook_files(path)


def notebook_files(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield a notebook's figures, and then the notebook as Markdown. Nothing is run."""
    parts = []
    for cell in nbformat.read(path, as_version=4).cells:
        is_code = cell.cell_type == "code"
        parts.append(f"```python\n{cell.source}\n```" if is_code else cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data") or {"text/plain": output.text}
            if "image/png" in data:
                figure = f"{path.stem}-{len(parts)}.png"
                yield f"notebooks/{figure}", base64.b64decode(data["image/png"])
                parts.append(f"![What the code above draws]({figure})")
            elif "text/html" in data:
                parts.append(without_pandas_style(data["text/html"]))
            else:
                parts.append(f"```text\n{data['text/plain'].rstrip()}\n```")
    yield f"notebooks/{path.name}", "\n\n".join(parts).encode()


def without_pandas_style(html: str) -> str:
    return re.sub(r'<style.*?</style>| border="1" class="dataframe"', "", html, flags=re.DOTALL)


def with_site_links(markdown: str, source: str, known: set[str], problems: list[str]) -> str:
    """Rewrite the links of the page `source`, and note any whose target is not in `known`."""
    folder_on_site = posixpath.dirname(name_on_site(source)) or "."

    def rewrite(match: re.Match[str]) -> str:
        if match["path"] is None:
            return match[0]
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), match["path"]))
        if target not in known:
            problems.append(f"{source} links to {target}, which is not on the site.")
        return f"]({posixpath.relpath(name_on_site(target), folder_on_site)}"

    return CODE_OR_LINK.sub(rewrite, markdown)


def with_mathml(markdown: str, source: str, problems: list[str]) -> str:
    """Turn `$...$` and `$$...$$` into MathML, and note any command that is not understood."""

    def typeset(match: re.Match[str]) -> str:
        if match.lastgroup is None:
            return match[0]
        mathml = convert(match[match.lastgroup].strip(), display=match.lastgroup)
        for command in re.findall(r"\\[A-Za-z]+", mathml):
            problems.append(f"{source} has a formula with the unknown command {command}.")
        # Markdown would read these characters as emphasis, a link or the end of a table's cell.
        mathml = re.sub(r"[*_|\[\]]", lambda sign: f"&#{ord(sign[0])};", mathml)
        tag = "div" if match.lastgroup == "block" else "span"
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return CODE_OR_FORMULA.sub(typeset, markdown)


def main() -> None:
    files = dict(repository_files())
    problems: list[str] = []
    shutil.rmtree(PAGES, ignore_errors=True)
    for source, content in files.items():
        path = PAGES / name_on_site(source)
        if path.suffix == ".md":
            markdown = with_site_links(content.decode(), source, set(files), problems)
            content = with_mathml(markdown, source, problems).encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    if problems:
        sys.exit("\n".join(problems))
    print(f"Wrote {len(files)} files to {PAGES.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
