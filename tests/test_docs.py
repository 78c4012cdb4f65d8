"""Every code block of the manual and of the public docstrings is run, or checked against the program."""

import ast
import inspect
import re
import shlex
import shutil
import textwrap
import tomllib
from typing import NamedTuple

import jsonschema
import pytest
import typer
from support import RISER, ROOT
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.cases import plugins
from jaxrel.cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "CONTRIBUTING.md"]
FENCE = re.compile(r"^( *)```(\w*)([^\n]*)\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


class Block(NamedTuple):
    language: str
    file: str | None  # from `title="name"`: the reader is told to save it under that name
    is_continued: bool  # from `title="continued"`: it goes on from the Python block before
    code: str


def blocks_of(text, language=None):
    blocks = []
    for _, kind, options, code in FENCE.findall(text):
        title = (re.findall(r'title="(.*)"', options) or [None])[0]
        blocks.append(Block(kind, None if title == "continued" else title, title == "continued", textwrap.dedent(code)))
    return [block for block in blocks if language in (None, block.language)]


def programs_of(text):
    programs = []
    for block in blocks_of(text, "python"):
        programs.append(programs.pop() + block.code if block.is_continued else block.code)
    return programs


def name_of(page):
    return f"{page.parent.name}-{page.stem}" if "docs" in page.relative_to(ROOT).parts else page.stem


def own_docstrings():
    """Of each public name, and of the public methods that a class defines itself."""
    for name in rel.__all__:
        thing = getattr(rel, name)
        members = vars(thing) if inspect.isclass(thing) else {}
        methods = {f"{name}.{key}": getattr(thing, key, None) for key in members if not key.startswith("_")}
        for label, each in {name: thing, **methods}.items():
            if (inspect.isclass(each) or inspect.isroutine(each) or label == name) and each.__doc__:
                yield label, inspect.cleandoc(each.__doc__)


TEXTS = {name_of(page): page.read_text(encoding="utf-8") for page in PAGES}
EXAMPLES = [
    pytest.param(code, id=f"{name}-{number}")
    for name, text in [*TEXTS.items(), *own_docstrings()]
    for number, code in enumerate(programs_of(text))
]


def pages_with(language):
    return [name for name, text in TEXTS.items() if blocks_of(text, language)]


@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_prints_what_its_comments_say(code, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(plugins, "_registered", {})  # a kind that it registers must not reach other tests
    exec(compile(code, "example", "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.parametrize("page", TEXTS)
def test_each_block_is_in_a_language_that_is_checked(page):
    assert {block.language for block in blocks_of(TEXTS[page])} <= {"python", "sh", "toml", "csv", "text"}


def register_classes_of(text, entry_points):
    """As installing the reader's package would. Only the imports and the classes of the page's examples are run."""
    nodes = [node for code in programs_of(text) for node in ast.parse(code).body]
    kept, names = [node for node in nodes if isinstance(node, ast.Import | ast.ClassDef)], {"__name__": "__main__"}
    exec(compile(ast.Module(kept, []), "example", "exec"), names)
    for kind, target in entry_points.items():
        rel.register_kind(kind, names[target.split(":")[1]])


@pytest.mark.parametrize("page", pages_with("toml"))
def test_toml_is_a_part_of_a_valid_case(page, monkeypatch):
    """Each block is laid over a shipped case, since most show only a few keys."""
    monkeypatch.setattr(plugins, "_registered", {})
    parts = [tomllib.loads(block.code) for block in blocks_of(TEXTS[page], "toml")]
    for package in (part["project"] for part in parts if "project" in part):  # the reader's own pyproject.toml
        register_classes_of(TEXTS[page], package["entry-points"]["jaxrel.kinds"])
    validator = jsonschema.Draft7Validator(rel.case_schema())
    for part in (part for part in parts if "project" not in part):
        case = tomllib.loads(RISER)
        for key, value in part.items():
            case[key] = case.get(key, {}) | value if isinstance(value, dict) else value
        validator.validate(case)


def parsed(command, words):
    """The arguments of a command line, which is not run."""
    while hasattr(command, "commands") and words[0] in command.commands:
        command, words = command.commands[words[0]], words[1:]
    return command.make_context("example", list(words)).params


def check_jaxrel(words):
    """The quick commands are run. An analysis has tests of its own, so here only its options and case are read."""
    if words[0] in ("--version", "init", "check", "schema"):
        result = CliRunner().invoke(app, words)
        assert result.exit_code == 0, result.output
        return
    case = next((word for word in words if word.endswith(".toml")), None)
    parsed(typer.main.get_command(app), words)
    if case is not None and case != "case.toml":  # which stands for any
        rel.load_case(case)


def check_command(words):
    program, *rest = words[next(at for at, word in enumerate(words) if "=" not in word) :]
    program = program.removeprefix(".venv/bin/")
    assert all((ROOT / word).exists() for word in rest if re.match(r"(models|tests|tools|inference)/[^*]*$", word))
    if program == "jaxrel":
        check_jaxrel(rest[: rest.index(">")] if ">" in rest else rest)
    elif program == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(encoding="utf-8"), re.MULTILINE)
        assert {word for word in rest if "=" not in word} <= set(targets)
    elif program == "pip":
        extras = re.findall(r"\w+", "".join(re.findall(r"\[.*\]", " ".join(rest))))
        assert rest[0] == "install"
        assert set(extras) <= set(PROJECT["optional-dependencies"])
    elif program == "dask":
        parsed(pytest.importorskip(f"distributed.cli.dask_{rest[0]}").main, rest[1:])
    elif program == "python" and rest[0] == "-m":
        assert any((ROOT / f"{rest[1].replace('.', '/')}{end}").exists() for end in (".py", "/__main__.py"))
    else:
        assert program in ("python", "pytest"), f"No check is written for {program}."


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_commands_of_a_page_work_in_turn(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "models", "models")
    for block in blocks_of(TEXTS[page]):
        if block.file is not None:
            (tmp_path / block.file).write_text(block.code, encoding="utf-8")
        elif block.language == "sh":
            for line in block.code.replace("\\\n", " ").splitlines():
                if words := shlex.split(line, comments=True):
                    check_command(words)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"\$\$.*?\$\$", "", FENCE.sub("", TEXTS[name_of(page)]), flags=re.DOTALL)
    targets = re.findall(r'(?:\]\(|src=")([^)#"]+)', prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if "\n$$" in text])
def test_equations_have_nothing_that_github_would_take_for_markdown(page):
    """GitHub drops a backslash before punctuation, and may read a star or a leading underscore as emphasis."""
    equations = [one or two for one, two in re.findall(r"\$\$(.*?)\$\$|\$(.*?)\$", TEXTS[page], re.DOTALL)]
    assert [each for each in equations if re.search(r"\\[,;!{}|\\]|\*|[})\]]_|\n[-+>] ", each)] == []


def test_the_tests_that_the_page_of_papers_names_exist():
    named = re.findall(r"`(\w+/test_\w+\.py)`: `(\w+)`", TEXTS["reference-papers"])
    assert named
    assert [name for file, name in named if f"def test_{name}(" not in (ROOT / "tests" / file).read_text("utf-8")] == []


@pytest.mark.parametrize("page", ["reference-architecture", "tutorials-first-contribution"])
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"(?<!file\s)`([\w/]+/\w+\.pyi?)`", TEXTS[page])  # "the new file ..." is the reader's own
    assert named
    assert [name for name in named if not any((folder / name).exists() for folder in (ROOT, ROOT / "jaxrel"))] == []
