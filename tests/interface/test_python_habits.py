import inspect
import pickle
import re

import pytest
import surface

import dipole_infer
from dipole_infer import InputError
from dipole_infer._support.errors import with_flags
from dipole_infer._support.keywords import FLAGS, keyword_of
from support import ROOT


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Raise --max-beta.", "Raise `max_beta`."),
        ("Pass --kinematics full, or not.", 'Pass kinematics="full", or not.'),
        ("--nside 64 leaves gaps. Leave --nside out.", "nside=64 leaves gaps. Leave `nside` out."),
        ('Try --cut "snr>12".', 'Try cuts="snr>12".'),
        ("--cut distance < 6800 Mpc needs", 'cuts="distance < 6800 Mpc" needs'),
        ("or try --mask 40,-30,12.", 'or try mask="40,-30,12".'),
        ("--mask my maps/a.fits is not a map", "`mask` my maps/a.fits is not a map"),
        ("(--column snr=none does without)", '(columns={"snr": None} does without)'),
        (
            "Pass --column ra=sky x --column dec=sky y if so.",
            'Pass columns={"ra": "sky x", "dec": "sky y"} if so.',
        ),
        ("The model's and --seed's, the fit's", "The model's and `seed`'s, the fit's"),
    ],
)
def test_an_error_names_keywords_in_python_and_flags_in_a_shell(written, in_python):
    error = pickle.loads(pickle.dumps(InputError(written)))  # as it comes back from a worker
    assert (str(error), with_flags(error)) == (in_python, written)


@pytest.mark.parametrize(
    "text",
    ["--mask.csv", "runs/--seed/a.csv", "a--seed", "/data/run --seed 3/a.csv", "'x --cut y'"],
)
def test_an_error_leaves_the_users_own_text_alone(text):
    assert str(InputError(f"{text} is bad. Try --seed 1.")) == f"{text} is bad. Try seed=1."


def test_every_flag_in_a_message_has_a_real_keyword():
    ours = {flag[2:] for command in surface.flags().values() for flag in command}
    sources = [p for p in (ROOT / "dipole_infer").rglob("*.py") if p.parent.name != "cli"]
    code = re.sub(r'(?s)""".*?"""|# [^\n]*', "", "".join(path.read_text() for path in sources))
    assert set(re.findall(r"--([a-z][a-z-]+)", code)) & ours <= FLAGS
    functions = ("fit", "read_catalogue", "simulate", "forecast", "calibrate", "write_catalogue")
    callables = [*(getattr(dipole_infer, name) for name in functions), dipole_infer.Fit.compare]
    keywords = {name for item in callables for name in inspect.signature(item).parameters}
    keywords |= {f"Workers.{name}" for name in inspect.signature(dipole_infer.Workers).parameters}
    assert set(map(keyword_of, FLAGS)) <= keywords
