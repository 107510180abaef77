"""The book's pages as notebooks in plain Markdown, with MyST's roles and directives resolved."""

import os
import re
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import yaml
from nbformat.v4 import new_markdown_cell, new_notebook
from pybtex.database import parse_file
from pybtex.plugin import find_plugin
from pybtex.richtext import Text

ROLE = re.compile(r"(?<!`)\{([a-z:]+)\}`([^`]+)`")
DIRECTIVE = re.compile(
    r"^(?P<fence>`{3,}|:{3,})\{(?P<name>[\w:-]+)\} *(?P<argument>[^\n]*)\n"
    r"(?P<options>(?::[\w-]+:[^\n]*\n)*)(?P<body>.*?)^(?P=fence)$",
    re.M | re.S,
)
TARGET = re.compile(r"^\(([\w-]+)\)=\n", re.M)
EQUATION_LABEL = re.compile(r"\$\$ \(([\w-]+)\)$", re.M)
PAGE_LINK = re.compile(r"(\]\([\w./-]+)\.md\)")
STATEMENTS = ("prf:theorem", "prf:proposition", "prf:definition", "prf:lemma", "prf:algorithm")
COLAB_CELL = "install-on-colab"
GLUED = "application/papermill.record/"


class Target(NamedTuple):
    page: Path
    cell: str
    name: str


class PlainBook:
    """`pages` maps the path of each page in the table of contents to its notebook."""

    def __init__(self, root: Path) -> None:
        toc = yaml.safe_load((root / "_toc.yml").read_text("utf-8"))
        self.works = parse_file(root / "chapters/appendix/references.bib", encoding="utf-8").entries
        self.pages: dict[Path, Any] = {}
        self.targets: dict[str, Target] = {}
        self.glued: dict[tuple[Path, str], str] = {}
        self.counts: Counter[str] = Counter()

        self.read(root / toc["root"], "")
        chapter = 0
        for part in toc["parts"]:
            for entry in part["chapters"]:
                chapter += bool(part.get("numbered"))
                self.read(root / entry["file"], f"{chapter}." if part.get("numbered") else "")
        for page, notebook in self.pages.items():
            notebook.cells = [new for cell in notebook.cells for new in self.plain(page, cell)]

    def read(self, stem: Path, prefix: str) -> None:
        """Note the page's labels and glued values, which any other page may ask for."""
        page = stem.with_suffix(".ipynb").resolve()
        if page.exists():
            self.pages[page] = nbformat.read(page, 4)
        else:
            text = new_markdown_cell(stem.with_suffix(".md").read_text("utf-8"), id=stem.name)
            kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
            self.pages[page] = new_notebook(cells=[text], metadata={"kernelspec": kernel})

        for cell in self.pages[page].cells:
            for label, form in labels_in(cell):
                self.counts[prefix + form] += 1
                name = form.format(f"{prefix}{self.counts[prefix + form]}")
                self.targets[label] = Target(page, cell.id, name)
            for output in filter(is_glue, cell.get("outputs", [])):
                value = output.data.get(f"{GLUED}text/html") or output.data[f"{GLUED}text/plain"]
                self.glued[page, output.metadata.scrapbook.name] = value.strip("'")

    def plain(self, page: Path, cell: Any) -> list[Any]:
        """The cell, folded as in the book, and any caption of its figure."""
        if cell.cell_type == "markdown":
            cell.source = self.markdown(page, cell.source)
            return [cell]
        tags = set(cell.metadata.get("tags", []))
        if "remove-cell" in tags and cell.id != COLAB_CELL:  # it only serves the build
            return []
        if tags & {"hide-input", "hide-cell", "remove-cell"}:
            solution = "hide-cell" in tags and "checks" not in tags
            cell.metadata.jupyter = {"source_hidden": True, "outputs_hidden": solution}
            cell.metadata.cellView = "form"  # how Colab folds a cell
            cell.metadata.collapsed = solution
        if not (figure := figure_of(cell)):
            return [cell]
        caption = f"*{self.targets[figure.name].name}.* {self.markdown(page, figure.caption)}"
        return [cell, new_markdown_cell(caption, id=f"{cell.id}-caption")]

    def markdown(self, page: Path, text: str) -> str:
        try:
            text = DIRECTIVE.sub(lambda found: self.directive(page, found), text)
            text = ROLE.sub(lambda found: self.role(page, *found.groups()), text)
        except KeyError as error:
            raise ValueError(f"{page.stem} refers to {error}, which the book lacks") from None
        text = EQUATION_LABEL.sub(
            lambda found: f"\\tag*{{{self.targets[found[1]].name}}}\n$$", text
        )
        return PAGE_LINK.sub(r"\1.ipynb)", TARGET.sub("", text))

    def role(self, page: Path, name: str, content: str) -> str:
        match name:
            case "glue:text":
                source, _, key = content.rpartition("::")
                origin = (page.parent / source).resolve() if source else page
                return self.glued[origin, key.removesuffix(":")]
            case "cite:t":
                return ", ".join("{} ({})".format(*self.cited(key)) for key in content.split(","))
            case "cite:p":
                works = "; ".join(", ".join(self.cited(key)) for key in content.split(","))
                return f"({works})"
            case "ref" | "numref" | "eq" | "prf:ref":
                words, _, label = content.removesuffix(">").rpartition("<")
                target = self.targets[label]
                path = Path(os.path.relpath(target.page, page.parent)).as_posix()
                return f"[{words.strip() or target.name or label}]({path}#cell-id={target.cell})"
            case "py:class" | "py:func":
                return f"`{content}`"
        raise ValueError(f"{page.stem} has the role {name}; add it to {Path(__file__).name}")

    def directive(self, page: Path, found: re.Match[str]) -> str:
        name, argument, options = found["name"], found["argument"], options_of(found)
        body = DIRECTIVE.sub(lambda inner: self.directive(page, inner), found["body"]).strip()
        match name:
            case "prf:proof":
                return f"*Proof.* {body}\n\n∎"
            case "admonition" if options.get("class") == "dropdown":
                return f"<details><summary><b>{argument}</b></summary>\n\n{body}\n\n</details>"
            case "admonition" | "note" | "warning":
                return boxed(argument or name.title(), body)
            case _ if name in STATEMENTS:
                return boxed(f"{self.targets[options['label']].name} ({argument})", body)
            case "include":
                return (page.parent / argument).read_text("utf-8")
            case "literalinclude":
                code = (page.parent / argument).read_text("utf-8")
                start = code.index("\n", code.index(options["start-after"].strip("'"))) + 1
                return f"```python\n{textwrap.dedent(code[start:])}```"
            case "glue:any":
                return self.glued[(page.parent / options.get("doc", page)).resolve(), argument]
            case "bibliography":
                style = find_plugin("pybtex.style.formatting", "plain")()
                entries = style.format_entries(self.works.values())
                return "\n".join(f"- {entry.text.render_as('markdown')}" for entry in entries)
            case "eval-rst":
                names = re.findall(r":: cogfrag_lib\.([\w.]+)", body)
                return "In a code cell, run " + ", ".join(f"`cf.{each}?`" for each in names) + "."
            case "live-process":
                return boxed("The live panel", "It runs in the book's web pages, and not here.")
        raise ValueError(f"{page.stem} has the directive {name}; add it to {Path(__file__).name}")

    def cited(self, key: str) -> tuple[str, str]:
        """The authors and the year."""
        work = self.works[key.strip()]
        names = [str(Text.from_latex(" ".join(each.last_names))) for each in work.persons["author"]]
        authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
        return authors, work.fields.get("year", "n.d.")


def labels_in(cell: Any) -> list[tuple[str, str]]:
    """Each label, with the form of its number."""
    if cell.cell_type != "markdown":
        return [(figure.name, "Fig. {}")] if (figure := figure_of(cell)) else []
    statements = [found for found in DIRECTIVE.finditer(cell.source) if found["name"] in STATEMENTS]
    return [
        *((label, "") for label in TARGET.findall(cell.source)),
        *((label, "({})") for label in EQUATION_LABEL.findall(cell.source)),
        *((options_of(each)["label"], each["name"][4:].title() + " {}") for each in statements),
    ]


def options_of(directive: re.Match[str]) -> dict[str, str]:
    return dict(re.findall(r":([\w-]+): *(.*)", directive["options"]))


def figure_of(cell: Any) -> Any:
    return cell.metadata.get("mystnb", {}).get("figure")


def is_glue(output: Any) -> bool:
    return "scrapbook" in output.get("metadata", {})


def boxed(title: str, body: str) -> str:
    return f'<div class="alert alert-info">\n\n**{title}.**\n\n{body}\n\n</div>'
