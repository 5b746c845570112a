import pytest

from anofa.cli import main


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--v 0.15 --k-groups 4 --nobs 100 200", ".5723"),
        ("--probabilities .35 .25 .25 .15 --power .8", "132.5"),
        # R: 4 * power.anova.test(4, between.var = 1 / 12, within.var = 1, power = .8)$n
        ("--f 0.25 --k-groups 4 --power .8", "178.4"),
        ("--means 9.5 10.5 9.5 10.5 --sd 2 --power .8", "178.4"),
        # R: pf(qf(.95, 1, 96), 1, 96, 6.25, lower.tail = FALSE)
        ("--f 0.25 --k-groups 4 --df 1 --nobs 100", ".6967"),
    ],
)
def test_the_missing_quantity_is_solved_for(capsys, arguments, expected):
    assert main(["power", *arguments.split()]) == 0
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize("effect", ["--f2 .1 --df 2", "--f .2 .3 --k-groups 4 --df 1"])
def test_the_curves_are_saved(tmp_path, effect):
    assert main(["power", *effect.split(), "--power", ".8", "--plot", str(tmp_path / "p.pdf")]) == 0
    assert (tmp_path / "p.pdf").read_bytes()[1:4] == b"PDF"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--f2 0.1", "all but one"),
        ("--f2 0.1 --k-groups 3 --power .8", "--f2 goes with --df"),
        ("--f 0.1 --sd 2 --k-groups 3 --power .8", "--sd goes with --means"),
    ],
)
def test_an_error_is_one_message(capsys, arguments, message):
    assert main(["power", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
