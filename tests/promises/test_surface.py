"""A program written against a release keeps working: today's interface only adds to it."""

import json
from functools import cache

import pytest

import distwri
from tests.promises.released import RELEASES, recorded
from tests.promises.surface import REQUIRED, surface
from tests.support import write_small_job

today = cache(surface)

# The table leaves it open, and the job that is built from it says what the release said.
DEFAULTS_OF_THE_JOB = {"survey.source"}
# The one default that became "auto". `test_stores` shows that the release's runs keep theirs.
LEFT_TO_AUTO = "precision", "double", "auto"


@pytest.fixture(params=recorded("surface.json"))
def released(request):
    return json.loads((RELEASES / request.param).read_text())


def broken_defaults(old, new):
    """What is required may become optional, and what is new must be optional."""
    for name, default in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif (str(name).removeprefix("solver."), default, new[name]) == LEFT_TO_AUTO:
            continue
        elif default not in (REQUIRED, new[name]):
            yield f"{name} defaults to {new[name]!r}, not {default!r}"
    yield from (f"{name} is new and required" for name in new.keys() - old if new[name] == REQUIRED)


def broken_calls(old, new):
    def having(parameters, word):
        return [name for name, kind, _ in parameters if word in kind]

    yield from broken_defaults(*({name: value for name, _, value in each} for each in (old, new)))
    positional = having(old, "positional")
    if having(new, "positional")[: len(positional)] != positional:
        yield f"the positional arguments no longer begin with {positional}"
    for name in set(having(old, "keyword")) - set(having(new, "keyword")):
        yield f"{name} cannot be given by name"


def defaults(entries):
    return {name: facts["default"] for name, facts in entries.items()}


def lost(old, new):
    return [f"{each} is lost" for each in old if each not in new]


def broken_name(old, new):
    yield from lost(old.get("bases", ()), new.get("bases", ()))
    if ("parameters" in old) != ("parameters" in new):
        yield "changed between a method and an attribute"
    elif "parameters" in old:
        yield from broken_calls(old["parameters"], new["parameters"])


def broken_key(old, new):
    yield from lost(old["takes"], new["takes"])


def broken_command(old, new):
    yield from broken_defaults(*(defaults(dict(enumerate(e["arguments"]))) for e in (old, new)))
    for before, now in zip(old["arguments"], new["arguments"], strict=False):
        if now["count"] not in (before["count"], -1):  # −1 takes any number
            yield "an argument takes another number of values"
    yield from broken_defaults(defaults(old["options"]), defaults(new["options"]))
    for flag in old["options"].keys() & new["options"]:
        before, now = old["options"][flag], new["options"][flag]
        kept = [fact for fact in ("repeats", "variable") if before[fact]] + ["switch"]
        yield from (f"{flag} differs in {fact!r}" for fact in kept if before[fact] != now[fact])


def broken_route(old, new):
    yield from broken_defaults(defaults(old["parameters"]), defaults(new["parameters"]))
    yield from lost(old["answers"], new["answers"])


CHECKS = {
    "python": broken_name,
    "job file": broken_key,
    "commands": broken_command,
    "routes": broken_route,
}


@pytest.mark.parametrize("part", CHECKS)
def test_nothing_is_taken_away(released, part):
    old, new = released[part], today()[part]
    changed = [
        f"{name}: {fault}"
        for name in old.keys() & new
        for fault in CHECKS[part](old[name], new[name])
    ]
    assert lost(old, new) + changed == []


def test_job_keys_keep_their_defaults(released, tmp_path):
    old, new = defaults(released["job file"]), defaults(today()["job file"])
    job = distwri.load_job(write_small_job(tmp_path, 'method = "penalty"', ""))
    new |= {key: getattr(job, key.split(".")[1]) for key in DEFAULTS_OF_THE_JOB if old[key]}
    tables = {key.split(".")[0] for key in old}  # a new table may require keys of its own
    assert not list(broken_defaults(old, {k: new[k] for k in new if k.split(".")[0] in tables}))


EITHER = "positional_or_keyword"
JOB, OUT = ["job", EITHER, REQUIRED], ["out", EITHER, "run"]


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        ([JOB, OUT, ["more", EITHER, None]], False),
        ([["job", EITHER, None], OUT], False),
        ([JOB], True),
        ([JOB, ["more", EITHER, None], OUT], True),
        ([JOB, OUT, ["more", "keyword_only", REQUIRED]], True),
        ([JOB, ["out", EITHER, "elsewhere"]], True),
        ([JOB, ["out", "keyword_only", "run"]], True),
        ([["job", "positional_only", REQUIRED], OUT], True),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(changed, breaks):
    assert bool(list(broken_calls([JOB, OUT], changed))) == breaks
