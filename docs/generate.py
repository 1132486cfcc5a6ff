"""Generates the reference pages for commands, JSON keys, notices and Python from the code.

`make reference` runs it. `tests/python/test_reference.py` fails if a page differs from what it would write.
"""

import inspect
import os
import re
import subprocess
from pathlib import Path

import heatball

ROOT = Path(__file__).resolve().parents[1]
GENERATED = "<!-- Generated from the code by `make reference`. Do not edit. -->\n\n"
# For each table of JSON keys: its heading, and the Rust structs whose fields they are.
JSON_TABLES = {
    "select and weigh": ["Summary"],
    "select and weigh, with the paper's rules": ["Bound"],
    "estimate": ["Estimates"],
    "estimate: an entry of estimates or overall": ["Estimate"],
    "estimate: an entry of metrics, quantiles or differences": ["About", "Figure"],
    "estimate: an entry of judges": ["JudgeCard"],
    "estimate: decision": ["Decision"],
    "estimate: an entry of decision.figures, beside the keys of a metric": ["TestedFigure"],
    "estimate: agreement": ["Agreement"],
    "estimate: an entry of agreement.pairs": ["RaterPair"],
    "estimate: inputs": ["Inputs"],
    "estimate: inputs.selection, and an entry of inputs.files": ["FileDigest"],
    "plan": ["Plan"],
    "backtest": ["Backtest"],
    "backtest: an entry of results": ["Trial"],
    "backtest: an entry of a result's figures": ["About", "FigureTrial"],
    "reduce and graph": ["Written"],
}
NOTICE_SECTIONS = {
    "pool": "Reading a pool",
    "text": "Embedding text",
    "select": "Selecting rows, planning and backtests",
    "learning": "Learning from labels",
    "export": "Exporting",
    "labels": "Reading labels and text files",
    "estimate": "Estimating",
    "models": "Evaluating models",
    "judges": "Judges, joined files and two phases",
    "units": "Units, and the pool as a sample",
    "raters": "Raters",
    "decisions": "Claims and repeated looks",
    "options": "Options",
}


def help_text(*words: str) -> str:
    command = [os.environ["HEATBALL"], *words, "--help"]
    text = subprocess.run(command, capture_output=True, text=True, check=True, env={"COLUMNS": "110"}).stdout
    return "".join(line.rstrip() + "\n" for line in text.splitlines())


def commands() -> str:
    overview = help_text()
    names = re.findall(r"^  (\w+)  ", overview.split("Commands:")[1].split("\n\n")[0], re.MULTILINE)
    sections = [f"\n## {name}\n\n```text\n{help_text(name)}```\n" for name in names if name != "help"]
    introduction = (
        "This page has the `--help` of every command. Each flag is also a key of [pipeline files](pipelines.md)"
    )
    introduction += " and a [Python keyword](python.md)."
    return f"# Commands\n\n{introduction}\n\n```text\n{overview}```\n" + "".join(sections)


def table_cell(doc_comment: str) -> str:
    """A Rust doc comment as one line, without its links to Rust items, and with JSON's word for a missing value."""
    text = " ".join(re.findall(r"/// ?(.*)", doc_comment))
    return re.sub(r"\[(`[^`]+`)\](\([^)]*\))?", r"\1", text).replace("`None`", "null").replace("|", "\\|")


def keys_of(struct: str, source: str) -> list[str]:
    (body,) = re.findall(rf"struct {struct} {{\n(.*?)\n}}", source, re.DOTALL)
    rows = []
    for before, name in re.findall(r"((?: +(?:///|#\[).*\n)*) +pub(?:\(crate\))? (\w+):", body):
        if "serde(skip)" not in before and "serde(flatten)" not in before:
            key = re.findall(r'rename = "(\w+)"', before) or [name]
            rows.append(f"| `{key[0]}` | {table_cell(before)} |\n")
    return rows


def json_keys() -> str:
    source = "".join(path.read_text() for path in sorted((ROOT / "src").rglob("*.rs")))
    page = (
        "# JSON keys\n\nWith `--json`, a command prints one JSON object. Its keys keep their names in later releases. "
        "Every object has `notices`, a list of messages, and `notice_codes`, with [the code](notices.md) of each.\n\n"
        "`export` also has `exported`, the number of rows, and `round`, the value of `--round`. `report` has `out`, the file.\n"
    )
    for heading, structs in JSON_TABLES.items():
        rows = [row for struct in structs for row in keys_of(struct, source) if not row.startswith("| `notice")]
        page += f"\n## {heading}\n\n| Key | Meaning |\n|---|---|\n" + "".join(rows)
    return page


def notices() -> str:
    page = (
        "# Notices\n\nA notice tells you that heatball ignored, guessed or doubts something. It does not stop the job. "
        "The command prints notices on stderr, and Python raises them as `heatball.Notice` warnings. The wording may change "
        "between releases, but the codes in `notice_codes` do not, so programs should match on those.\n"
    )
    for path in sorted((ROOT / "src/notice").glob("*.rs")):
        assert path.stem in [*NOTICE_SECTIONS, "mod"], f"NOTICE_SECTIONS lacks {path.stem}"
    for module, heading in NOTICE_SECTIONS.items():
        source = (ROOT / f"src/notice/{module}.rs").read_text()
        entries = re.findall(r'((?:^    ///.*\n)+)    "([\w-]+)" \w+\(', source, re.MULTILINE)
        page += f"\n## {heading}\n\n| Code | When it appears |\n|---|---|\n"
        page += "".join(f"| `{code}` | {table_cell(comment)} |\n" for comment, code in entries)
    return page


def entry(name: str, item: object, level: int) -> str:
    """A function, class or property: its heading, its parameters, and its docstring."""
    text = f"\n{'#' * level} {name}\n\n"
    if inspect.isfunction(item):
        given = inspect.signature(item).parameters.values()
        shown = [own.replace(annotation=own.empty) for own in given if own.name != "self"]
        text += f"`{name}{inspect.Signature(shown)}`\n\n"
    summary, _, arguments = (inspect.getdoc(item) or "").partition("\n\nArgs:")
    summary, _, keywords = summary.partition("\n\nKeyword Args:")
    arguments = re.sub(r"\n+Keyword Args:", "", arguments + keywords).replace("\n        ", " ")
    return text + summary + "\n" + re.sub(r"\n    (\w+):", r"\n- `\1`:", arguments + "\n" * bool(arguments))


def python() -> str:
    page = "# Python\n\nThis page lists everything in the module `heatball`. [The guide](../guides/python.md) has examples.\n"
    items = {name: getattr(heatball, name) for name in heatball.__all__ if not name.startswith("_")}
    for name, item in sorted(items.items(), key=lambda pair: inspect.isclass(pair[1])):
        page += entry(name, item, 2)
        if inspect.isclass(item) and not issubclass(item, BaseException):
            members = [pair for pair in inspect.getmembers(item) if not pair[0].startswith("_")]
            page += "".join(entry(f"{name}.{member}", value, 3) for member, value in members)
    return page


def pages() -> dict[Path, str]:
    texts = {"commands": commands(), "json": json_keys(), "notices": notices(), "python": python()}
    return {ROOT / f"docs/reference/{name}.md": GENERATED + text for name, text in texts.items()}


if __name__ == "__main__":
    for file, content in pages().items():
        file.write_text(content)
