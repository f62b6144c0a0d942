"""The summary says each warning once."""

from support.runs import chain, stored_schedule, write_run

from ddcs_ros.files.summary import print_summary

NOISY = "The data's noise is not white."
FAR = "The plan leaves the data: it takes {}. Steer less far."
REGION = "The hold reaches into keep_out[{}]."


def warnings_printed(folder, capsys, *warnings_of_each_plan):
    plans = [stored_schedule(chain(2), warnings=each) for each in warnings_of_each_plan]
    print_summary(write_run(folder, *plans, episodes=3).path)
    lines = capsys.readouterr().out.splitlines()
    return [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")]


def test_a_warning_that_each_goal_gets_with_other_figures_is_said_once(tmp_path, capsys):
    figures = ("'x' to 3 (seen: -1 to 1)", "'v' to 2e+03 (seen: 0 to 1), 'u' to -4 (seen: 0 to 2)")
    first, second = (FAR.format(each) for each in figures)
    last = FAR.format("'x' to -7.5 (seen: -1 to 1)")
    said = warnings_printed(tmp_path, capsys, (NOISY, first), (NOISY, second), (NOISY, last), ())
    assert said == [NOISY, f"{last} The report has 2 more like it, from earlier plans."]


def test_like_warnings_of_one_plan_are_all_said(tmp_path, capsys):
    both = (REGION.format(0), REGION.format(1))
    assert warnings_printed(tmp_path, capsys, both, both) == list(both)
