"""What every command does around its job: settings, messages, history, errors and the summary."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from tl4d_cli import runtime
from tl4d_cli.commands.config import apply_config
from tl4d_cli.commands.console import Console
from tl4d_cli.commands.options import FileName
from tl4d_cli.errors import Tl4dError, UsageError

UNRECORDED = {"quiet", "summary", "threads", "memory", "scheduler", "output"}  # they do not change the result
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
        except click.UsageError as error:
            console.error(error.format_message())
            status = UsageError.exit_code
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

        inputs, outputs = (list(named_files(self, ctx.params, written)) for written in (False, True))
        if inputs.count(STREAM) > 1:
            raise UsageError("Only one input can come from standard input.")
        if len({Path(name).resolve() for name in outputs}) < len(outputs):
            raise UsageError(f"Two outputs have the same name: {', '.join(outputs)}.")
        for name in outputs:
            check_output(name, inputs)
        arguments = {name: value for name, value in ctx.params.items() if name not in ("config", "quiet")}
        summary_file = arguments.pop("summary")
        assert self.callback is not None
        with self._using_the_machine(arguments, console, self._command_line(ctx)):
            summary = self.callback(**arguments)
        status, alarm = summary.pop("alarm", (0, ""))
        console.summarise(summary, summary_file)
        if alarm:  # even under -q, for cron to mail
            console.print(f"alarm: {alarm}")
        return int(status)

    @contextmanager
    def _using_the_machine(self, arguments: dict[str, Any], console: Console, line: str) -> Iterator[None]:
        threads = arguments.pop("threads", None) or runtime.usable_cores()
        with ExitStack() as stack:
            cluster = None
            if address := arguments.pop("scheduler", None):
                from tl4d_cli.cluster import connect

                cluster = stack.enter_context(connect(address, threads))
            settings = runtime.Runtime(
                threads, arguments.pop("memory", None), cluster, console.progress, line
            )
            with runtime.using(settings):
                yield

    def _command_line(self, ctx: click.Context) -> str:
        """The command as it would be typed, with the options that a config file gave spelled out."""
        words = ["tl4d", str(self.name)]
        for parameter in self.params:
            name = str(parameter.name)
            if (
                name in UNRECORDED
                or name not in ctx.params
                or ctx.get_parameter_source(name) == click.core.ParameterSource.DEFAULT
            ):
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


def named_files(command: click.Command, values: dict[str, Any], written: bool) -> Iterator[str]:
    """The files that a command reads, or writes, when its parameters have these values."""
    for parameter in command.params:
        if isinstance(parameter.type, FileName) and parameter.type.written == written:
            value = values.get(str(parameter.name))
            yield from filter(parameter.type.names_file, value if isinstance(value, list) else _items(value))


def _items(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else () if value is None else (value,)


def _spell(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
