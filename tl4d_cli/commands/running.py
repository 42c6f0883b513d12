"""What every command does around its job: settings, messages, history, errors and the summary."""

import shlex
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from tl4d_cli import runtime
from tl4d_cli.commands.config import apply_config
from tl4d_cli.commands.console import Console
from tl4d_cli.commands.options import FileName
from tl4d_cli.errors import Tl4dError, UsageError

UNRECORDED = {"quiet", "summary", "threads", "memory", "output"}  # they do not change the result
Job = Callable[..., dict[str, Any]]


class JobCommand(click.Command):
    """A command whose callback returns a summary."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if any(parameter.name == "monitor_iline_byte" for parameter in self.params):
            self.epilog = (
                "A SEG-Y option applies to one survey alone with its name in front: --monitor-iline-byte 9."
            )
        self.params += [
            click.Option(
                ["--config"],
                type=FileName(),
                is_eager=True,
                callback=apply_config,
                help="TOML file of defaults for any option.",
            ),
            click.Option(["--summary"], type=FileName(written=True), help="Save the summary as JSON."),
            click.Option(["-q", "--quiet"], is_flag=True, help="Print errors only."),
        ]

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        try:
            return super().make_context(*args, **kwargs)
        except click.UsageError as error:
            click.echo(f"tl4d {self.name}: error: {error.format_message()}", err=True)
            raise click.exceptions.Exit(UsageError.exit_code) from None

    def invoke(self, ctx: click.Context) -> None:
        console = Console(str(self.name), ctx.params["quiet"])
        try:
            with console.showing_messages():
                status = self._run(ctx, console)
        except Tl4dError as error:
            console.error(str(error))
            status = error.exit_code
        except BrokenPipeError:
            console.error("The next command in the pipe closed it before the result was sent.")
            sys.stdout = None  # or Python would flush it again at exit, and complain
            status = 1
        except OSError as error:
            console.error(f"{error.filename or 'A file'}: {error.strerror}.")
            status = 1
        except MemoryError:
            console.error("Out of memory: lower --memory or --threads.")
            status = 1
        ctx.exit(status)

    def _run(self, ctx: click.Context, console: Console) -> int:
        from tl4d_cli.io.files import STREAM, check_output

        inputs, outputs = (list(self._files(ctx, written)) for written in (False, True))
        if inputs.count(STREAM) > 1:
            raise UsageError("Only one input can come from standard input.")
        if len({Path(name).resolve() for name in outputs}) < len(outputs):
            raise UsageError(f"Two outputs have the same name: {', '.join(outputs)}.")
        for name in outputs:
            check_output(name, inputs)
        arguments = {name: value for name, value in ctx.params.items() if name not in ("config", "quiet")}
        summary_file = arguments.pop("summary")
        settings = runtime.Runtime(
            threads=arguments.pop("threads", None) or runtime.usable_cores(),
            memory_mib=arguments.pop("memory", None),
            progress=console.progress,
            command=self._command_line(ctx),
        )
        assert self.callback is not None
        with runtime.using(settings):
            summary = self.callback(**arguments)
        status, alarm = summary.pop("alarm", (0, ""))
        console.summarise(summary, summary_file)
        if alarm:  # even under -q, for cron to mail
            console.print(f"alarm: {alarm}")
        return int(status)

    def _files(self, ctx: click.Context, written: bool) -> Iterator[str]:
        for parameter in self.params:
            if isinstance(parameter.type, FileName) and parameter.type.written == written:
                yield from (
                    item
                    for item in _items(ctx.params[str(parameter.name)])
                    if parameter.type.names_file(item)
                )

    def _command_line(self, ctx: click.Context) -> str:
        """The command as it would be typed, with the options that a config file gave spelled out."""
        words = ["tl4d", str(self.name)]
        for parameter in self.params:
            name = str(parameter.name)
            if name in UNRECORDED or ctx.get_parameter_source(name) == click.core.ParameterSource.DEFAULT:
                continue
            value = ctx.params[name]
            if isinstance(parameter, click.Option) and parameter.is_flag:
                words += parameter.opts[-1:] if value else parameter.secondary_opts
                continue
            flag = parameter.opts[-1:] if isinstance(parameter, click.Option) else []
            for item in _items(value):
                words += [*flag, ",".join(map(_spell, item)) if isinstance(item, list) else _spell(item)]
        return shlex.join(words)


def job_command(name: str) -> Callable[[Job], click.Command]:
    return click.command(name, cls=JobCommand, context_settings={"show_default": True})


def _items(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else () if value is None else (value,)


def _spell(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
