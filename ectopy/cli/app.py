"""The `ectopy` command. Each subcommand is a function `NAME_command` of a module here."""

import io
import logging
import os
import re
import sys
from contextlib import redirect_stdout
from typing import Annotated, Any, TextIO

import typer
from typer.core import TyperCommand, TyperGroup

from ectopy import __version__
from ectopy.cli import files, learn, patient, simulate, verify
from ectopy.errors import EXPECTED, error_text
from ectopy.files import stopping_cleanly

# Who needs it -> subcommand -> an example's arguments. The subcommands' modules import their heavy
# libraries only when they run.
COMMANDS: dict[str, dict[str, str]] = {
    "With a patient's ECG": {
        "predict": "recordings --csv table.csv --report report.pdf",
        "review": "recordings",
        "locate": "patient.hea --heart heart.nii.gz -o located",
        "match": "clinical.txt paced --report match.pdf",
        "beats": "patient.hea",
    },
    "To simulate": {
        "run": "--preset demo -o demo",
        "generate": "--preset standard -o simulated.h5",
        "simulate": "--site lcc -o beat",
        "mesh": "-o heart.vtu",
        "verify": "torso",
    },
    "To train and score classifiers": {
        "import": "recordings --labels labels.csv -o patients.h5",
        "train": "simulated.h5 -o my.ectopy",
        "evaluate": "my.ectopy patients.h5",
        "compare": "simulated.h5 patients.h5 -o comparison",
        "study": "simulated.h5 --clinical patients.h5 -o analyses",
    },
    "For any file": {
        "info": "simulated.h5",
        "export": "simulated.h5 -o recordings",
    },
}
# Control characters but for tab and newline, and those that turn the direction of writing.
_STEERING = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _escaped(text: str) -> str:
    """Text that cannot steer a terminal, whatever the names of files and what they hold."""
    return _STEERING.sub(lambda found: repr(found[0])[1:-1], text)


class _Escaping:
    """A stream that escapes what is written to it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(_escaped(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _BareFlags:
    """Help that shows no type after an option that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Command(_BareFlags, TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        with redirect_stdout(_Escaping(sys.stdout)):  # type: ignore[type-var]
            return super().invoke(ctx)


class _Group(_BareFlags, TyperGroup):
    pass


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ectopy {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate ECGs of outflow tract arrhythmias, and find the origin of a patient's.

    Research software, not a medical device.
    """


def build_app() -> typer.Typer:
    """The application, with every subcommand."""
    app = typer.Typer(
        cls=_Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
    )
    app.callback()(_root)
    functions = {**vars(files), **vars(learn), **vars(patient), **vars(simulate), **vars(verify)}
    for audience, examples in COMMANDS.items():
        for name, arguments in examples.items():
            command = functions[f"{name}_command"]
            summary, example = (command.__doc__ or "").split("\n")[0], f"ectopy {name} {arguments}"
            app.command(
                name,
                cls=_Command,
                rich_help_panel=audience,
                short_help=f"{summary}\n[dim]$ {example}[/]",
                epilog=f"Example: {example}",
            )(command)
    return app


class _Labelled(logging.Formatter):
    """Names the level of warnings and errors."""

    def format(self, record: logging.LogRecord) -> str:
        label = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return _escaped(label + record.getMessage())


def main() -> None:
    """Run the command line: exit 0 when done, 1 on bad input or failed work, 2 on wrong usage."""
    log, handler = logging.getLogger("ectopy"), logging.StreamHandler()
    handler.setFormatter(_Labelled())
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    log.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        # By line, so that a full disk or a closed pipe shows here and not as Python shuts down.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        with stopping_cleanly():
            build_app()(prog_name="ectopy")
    except EXPECTED as error:
        log.error("%s", error_text(error))
        _drop_unwritable_output()
        sys.exit(1)


def _drop_unwritable_output() -> None:
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
