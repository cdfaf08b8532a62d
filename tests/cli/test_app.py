"""What every command shares: one message and the right exit status when the system fails it."""

import errno
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.deferred import require
from ectopy.errors import InputError, MissingExtraError, OutputError
from ectopy.files import atomic_output, existing_file
from tests.ecg.made_up import signals, table


def ectopy_with(body, stdout=subprocess.PIPE, **environment):
    """Run the real `main`, with `body` in place of a command."""
    code = (
        "import logging, signal, typer, ectopy.cli.app as app\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # `pytest &` ignores it
        f"def command():\n    {body}\n"
        "only = typer.Typer(pretty_exceptions_enable=False)\n"
        "only.command()(command)\n"
        "app.build_app = lambda: only\n"
        "app.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONUNBUFFERED": ""} | environment,
    )
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("bytes(1 << 60)", "out of memory; try a smaller input or a coarser grid"),
        ("open('absent/file')", "absent/file: No such file or directory"),
        (
            "from ectopy import InputError; raise InputError('a\\x1b[2Jb: bad')",
            "a\\x1b[2Jb: bad",
        ),
    ],
)
def test_a_failure_is_one_line_and_status_1(body, message):
    assert ectopy_with(body) == (1, "", f"error: {message}\n")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_disk_behind_standard_output_is_a_failure():
    with Path("/dev/full").open("w") as full:
        assert ectopy_with("print(1)", full) == (1, None, "error: No space left on device\n")


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        assert ectopy_with("print(1)", pipe) == (1, None, "")


def test_warnings_are_labelled_and_any_name_can_be_printed():
    body = "logging.getLogger('ectopy.ml').warning('few'); print('\\xb5\\udcff')"
    assert ectopy_with(body, PYTHONIOENCODING="ascii") == (0, "\\xb5\\udcff\n", "warning: few\n")


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path):
    (tmp_path / "old").write_text("mine")
    with (
        pytest.raises(OutputError, match="old: cannot be written: No space"),
        atomic_output(tmp_path / "old", force=True) as temporary,
    ):
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_that_appears_during_the_work_is_not_overwritten(tmp_path):
    with pytest.raises(OutputError, match="--force"), atomic_output(tmp_path / "out") as temporary:
        temporary.write_text("ours")
        (tmp_path / "out").write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_a_pipe_is_not_called_an_empty_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a pipe"):
        existing_file(tmp_path / "pipe")


def test_an_extra_that_fails_to_load_is_not_called_absent(tmp_path, monkeypatch):
    (tmp_path / "broken_extra.py").write_text("raise ImportError('libgomp.so: cannot open')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtraError, match="is installed, but does not load: libgomp"):
        require("broken_extra", "boost")
    with pytest.raises(MissingExtraError, match=r"not installed.*\[boost\]"):
        require("absent_extra", "boost")


def test_help_gives_each_command_an_example_that_parses_and_no_flag_a_type():
    app = build_app()
    overview = CliRunner().invoke(app, ["--help"], env={"COLUMNS": "120"}).stdout
    assert "With a patient's ECG" in overview and "<bool>" not in overview
    for name, command in get_command(app).commands.items():
        (example,) = re.findall(rf"\$ ectopy {name} ([^│\n]*)", overview)
        command.make_context(name, example.split())
        own = CliRunner().invoke(app, [name, "--help"]).stdout
        assert f"Example: ectopy {name}" in own and "<bool>" not in own


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_to_stop_leaves_no_part_of_an_output(number, tmp_path):
    body = (
        "import os, time, ectopy.files\n"
        f"    with ectopy.files.atomic_output({str(tmp_path / 'out')!r}) as part:\n"
        f"        part.write_text('half'); print('begun'); os.kill(os.getpid(), {number:d})\n"
        "        time.sleep(60)"
    )
    assert ectopy_with(body)[:2] == (130, "begun\n")
    assert not list(tmp_path.iterdir())


def test_a_files_name_cannot_steer_the_terminal(tmp_path):
    file = tmp_path / "a\x1b[2J\u202e.csv"
    file.write_text(table(signals("SSESS")))
    done = CliRunner().invoke(build_app(), ["beats", str(file), "--fs=500"], color=True)
    assert "a\\x1b[2J\\u202e.csv: " in done.stdout and "\x1b" not in done.stdout
