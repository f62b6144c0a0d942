import io
import sys

from ddcs_ros.files.closing import close_run
from ddcs_ros.files.run_folder import RunFolder


class ClosedTerminal(io.StringIO):
    def write(self, text):
        raise OSError(5, "Input/output error")


def test_the_folder_is_completed_when_the_terminal_is_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", ClosedTerminal())
    folder = RunFolder(tmp_path)
    assert close_run(folder, "aborted", "Stopped by SIGHUP.", 1) == []
    assert "Stopped by SIGHUP." in folder.report.read_text()


def test_the_first_outcome_stands_and_goes_to_standard_error(tmp_path, capsys):
    folder = RunFolder(tmp_path)
    close_run(folder, "aborted", "The first reason.", 1)
    close_run(folder, "aborted", "The second reason.", 1)
    assert "The first reason." in folder.outcome.read_text()
    assert capsys.readouterr().err.count("reason.") == 1


def test_a_folder_that_cannot_be_written_does_not_hide_the_reason(tmp_path):
    reason, problem = close_run(RunFolder(tmp_path / "gone"), "aborted", "The reason.", 1)
    assert reason == "The reason."
    assert "Cannot write" in problem
