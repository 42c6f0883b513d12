"""A MkDocs hook that writes the reference pages from the code, so that they cannot fall behind it."""

import inspect

import click
from mkdocs.structure.files import File

import tl4d_cli
from tl4d_cli.api.arguments import described
from tl4d_cli.api.calling import keywords_of
from tl4d_cli.commands.main import COMMANDS, load_command


def commands_page():
    yield "# Commands"
    for name in COMMANDS:
        command = load_command(name)
        context = click.Context(command, info_name=f"tl4d {name}", terminal_width=100, show_default=True)
        yield f"## {name}\n\n```text\n{command.get_help(context)}\n```"


def functions_page():
    yield "# Functions"
    yield "[From Python](python.md) explains the arguments. Each means what [its option](commands.md) does."
    for name in sorted(tl4d_cli.FUNCTIONS):
        job = getattr(tl4d_cli, name).__wrapped__
        parameters = inspect.signature(job).parameters
        yield f"## {name}"
        for paragraph in inspect.getdoc(job).split("\n\n"):
            yield f"```python\n{paragraph.strip()}\n```" if "tl4d." in paragraph else paragraph
        rows = ["| Argument | Takes | Default |", "|---|---|---|"]
        for key, kind in sorted(keywords_of(job).items(), key=lambda item: item[0] not in parameters):
            default = parameters[key].default if key in parameters else None
            shown = (
                "required"
                if default is inspect.Parameter.empty
                else ""
                if default in (None, ())
                else f"`{default!r}`"
            )
            rows.append(f"| `{key}` | {described(kind)} | {shown} |")
        yield "\n".join(rows)


def on_files(files, config):
    for name, page in (("commands.md", commands_page), ("functions.md", functions_page)):
        files.append(File.generated(config, name, content="\n\n".join(page())))
