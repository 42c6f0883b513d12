"""A self-contained HTML page. Every method takes plain text and escapes it."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

from tl4d_cli.io.files import PathLike, safe_output

Point = tuple[str, str, bool]  # a lead in bold, the rest, and whether it calls for action


class Page:
    def __init__(self, title: str, byline: str) -> None:
        self._title, self._byline = title, byline
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def code(self, lines: Iterable[str]) -> None:
        self._parts.append("<pre>" + "\n".join(map(escape, lines)) + "</pre>")

    def points(self, points: Iterable[Point]) -> None:
        items = (
            f'<li><strong class="{"alert" if alert else "lead"}">{escape(lead)}</strong> {escape(rest)}</li>'
            for lead, rest, alert in points
        )
        self._parts.append(f"<ul>{''.join(items)}</ul>")

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row("td", cells) for cells in rows)
        self._parts.append(
            f'<div class="table"><table><thead>{row("th", headings)}</thead><tbody>{body}</tbody></table></div>'
        )

    def picture(self, png: bytes, caption: str) -> None:
        image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        self._parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")

    def save(self, output: PathLike, inputs: Iterable[PathLike]) -> None:
        template = Template((files("tl4d_cli") / "templates" / "report.html").read_text())
        text = template.substitute(
            title=escape(self._title), byline=escape(self._byline), body="\n".join(self._parts)
        )
        with safe_output(output, inputs) as path:
            path.write_text(text, encoding="utf-8", errors="replace")
