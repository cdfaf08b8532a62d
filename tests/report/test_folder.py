import pytest

from ectopy.errors import OutputError
from ectopy.files import staged_results


def write(folder, text, owner="run", force=False):
    with staged_results(folder, owner, force) as stage:
        (stage / "report.html").write_text(text)


def test_a_command_replaces_its_own_files_and_no_others(tmp_path):
    folder = tmp_path / "new" / "results"
    write(folder, "first")
    write(folder, "second")
    with pytest.raises(OutputError, match="--force"):
        write(folder, "third", owner="another")
    (folder / "report.html").write_text("edited by hand")
    with pytest.raises(OutputError, match="--force"):
        write(folder, "fourth")
    assert (folder / "report.html").read_text() == "edited by hand"
    write(folder, "fifth", force=True)
    assert (folder / "report.html").read_text() == "fifth"


def test_failed_work_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged_results(tmp_path / "out", "run", False) as stage:
        (stage / "half").write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())
