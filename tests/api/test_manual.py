"""The examples of the README and the manual run as written, and their commands, keys and links exist.

A page's `sh`, `python` and `toml` blocks run in order, in one folder. A `text` block right after one is its output.
A Python block that begins with "# name.py" is saved as that file. A block fenced as `sh long` takes minutes or needs a
cluster, and is only parsed.
"""

import re
import shlex
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
import typer

import edgepad
from edgepad.cli.entry import app

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
CLI = typer.main.get_command(app)
FENCED = re.compile(r"^```([^\n]*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)


class Example(NamedTuple):
    fence: str
    code: str
    output: str


def examples(page, *fences):
    found = map(Example._make, FENCED.findall(PAGES[page].read_text()))
    return [example for example in found if example.fence in fences]


def quick_examples(page):
    return examples(page, "sh", "python", "toml")


def prose(path):
    return FENCED.sub("", path.read_text())


def commands(code):
    return [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]


def options(command):
    return {option for parameter in CLI.commands[command].params for option in parameter.opts}


def run_command(words, capsys):
    """In this process and without Ray, since starting either takes longer than any example. Returns its output."""
    program, command, *arguments = words
    assert program == "edgepad"
    redirected = arguments[-1] if ">" in arguments else None
    if redirected:
        del arguments[-2:]
    if "--placement" in options(command):
        arguments += ["--placement", "inline"]
    assert not CLI.main([command, *arguments], standalone_mode=False), words
    printed = capsys.readouterr().out
    if redirected:
        Path(redirected).write_text(printed)
    return printed


def run_example(example, names, capsys):
    if example.fence == "sh":
        return "".join(run_command(words, capsys) for words in commands(example.code))
    if example.fence == "toml":
        Path("example.toml").write_text(example.code)
        edgepad.load_scenario("example.toml")
    elif named := re.match(r"# (\w+\.py)\n", example.code):
        Path(named[1]).write_text(example.code)
    else:
        exec(example.code, names)
    return capsys.readouterr().out


def summary(folder):
    return edgepad.Results(folder).to_pandas("summary")


def check_tutorial(printed):
    means = summary("study")
    assert (len(means), means["feasible_share"].min()) == (15, 1)
    assert (means["short_share"].max() < 0.01, means["stalled_share"].max()) == (True, 0)
    assert set(means["algorithm"][means.groupby("point")["total_power_w"].idxmin()]) == {"cpad"}
    assert Path("power.pdf").read_bytes().startswith(b"%PDF")


def check_algorithms(printed):
    assert set(summary("runs/two")["algorithm"]) == {"cpad", "cpad(hysteresis=0.1)"}
    power_w = summary("runs/swept").pivot(index="cpad.hysteresis", columns="algorithm", values="total_power_w")
    assert power_w.nunique().to_dict() == {"cpad": 2, "jpad": 1}


def check_campaigns(printed):
    (row,) = summary("runs/precise").itertuples()
    assert row.total_power_w_ci95 <= 0.02 * row.total_power_w


def check_clusters(printed):
    assert edgepad.Results("runs/all").table()["drop"].unique().to_pylist() == list(range(100))


def check_files(printed):
    assert Path("solved/drop7.cpad.npz").is_file()


def check_learning(printed):
    assert re.search(r"mine +20 .*100.0%", printed)


def check_policies(printed):
    assert re.search(r"spare-1.3 +20 .* 0.0% +100.0% +100.0%", printed)
    assert "stalled" not in printed
    assert re.search(r"BestUser +20 .* 100.0%", printed)


def check_neighbours(printed):
    means = summary("runs/x2").set_index("algorithm")
    assert (means["total_power_w"].idxmin(), means["total_bytes"].idxmin()) == ("priced-x2", "Overload")
    assert 4 < int(re.search(r"(\d+) rounds, ", printed)[1]) <= 10  # the network is 4 to 8 borders wide


def check_own(printed):
    assert re.search(r"make.m & Algorithm & Total power \(W\) & jain & Signalling", printed)
    means = summary("runs/traced").set_index("algorithm")
    assert means["total_power_w"]["bound"] < means["total_power_w"]["priced"] < means["all_local_power_w"]["priced"]
    assert (means["feasible_share"].min(), means["local_share"].min() > 0) == (1, True)


def check_results(printed):
    assert {"report.html", "results.mat", "summary.csv"} <= {path.name for path in Path("runs/sizes").rglob("*")}


CLAIMS = {
    "algorithms": check_algorithms,
    "campaigns": check_campaigns,
    "clusters": check_clusters,
    "files": check_files,
    "learning": check_learning,
    "neighbours": check_neighbours,
    "own": check_own,
    "policies": check_policies,
    "results": check_results,
    "tutorial": check_tutorial,
}


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted({*CLAIMS, *filter(quick_examples, PAGES)}))
def test_the_quick_examples_do_what_their_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    names, printed = {}, ""
    for example in quick_examples(page):
        output = run_example(example, names, capsys)
        assert example.output in output
        printed += output
    assert printed
    for manifest in tmp_path.rglob("manifest.json"):
        results = edgepad.Results(manifest.parent)
        assert (results.failed, results.missing) == (0, 0), manifest
    if page in CLAIMS:
        CLAIMS[page](printed)


def test_the_long_examples_parse():
    code = "".join(example.code for page in PAGES for example in examples(page, "sh long", ""))
    lines = re.findall(r"(?:^|['/]|-- )edgepad ([^>\n]*?)(?:'? *$|>)", code.replace("\\\n", " "), re.MULTILINE)
    assert {line.split()[0] for line in lines} >= {"run", "reproduce", "convergence", "scaling"}
    for line in lines:
        command, *arguments = shlex.split(line + "'" * (line.count("'") % 2), comments=True)
        CLI.commands[command].make_context(command, arguments)


def test_the_manual_names_every_command_and_option():
    named = set(re.findall(r"--[a-z-]+|edgepad \w+", " ".join(path.read_text() for path in PAGES.values())))
    offered = {option for command in CLI.commands for option in options(command) if option.startswith("--")}
    assert offered | {f"edgepad {command}" for command in CLI.commands} <= named


def test_the_manual_names_every_key_and_no_other(capsys):
    template = run_command(["edgepad", "scenario", "paper"], capsys)
    tables = tomllib.loads(re.sub(r"^# (?=\w+ = )", "", template, flags=re.MULTILINE))
    keys = {f"{name}.{key}" for name, table in tables.items() if isinstance(table, dict) for key in table}
    text = " ".join(path.read_text() for path in PAGES.values())
    assert [key for key in keys if not re.search(rf"`({key}|{key.partition('.')[2]})\b", text)] == []
    named = re.findall(rf"(?<![\w./])(?:{'|'.join(tables)})\.(?!md|toml|py)\w+", text)
    assert set(named) - keys == {"task.classes"}


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_resolves_and_the_readme_lists_every_page():
    broken = []
    for path in PAGES.values():
        for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', prose(path)):
            name, _, anchor = link.partition("#")
            target = path.parent / name if name else path
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{path.name}: {link}")
    assert broken == []
    assert {"README", *re.findall(r"\(docs/([\w-]+)\.md", PAGES["README"].read_text())} == set(PAGES)
