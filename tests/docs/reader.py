"""Follows a page's examples as a reader would, in one folder.

Every example is checked against the real command line or Python interface. It is then run, unless
it needs a download, a cluster, a probe or an installation. A port becomes the test's own board.
"""

import ast
import inspect
import re
import subprocess
from pathlib import Path

import typer
from typer.testing import CliRunner

import edgesoh
from edgesoh.cli.main import app
from firmware_bridge.boards.toolchain import tool_environment
from tests.docs.pages import ROOT

PROGRAM = typer.main.get_command(app)

_LOCAL_PROGRAMS = ("cmake", "soh_example")
_OUTSIDE_PROGRAMS = ("apt-get", "cd", "dask", "export", "git", "openocd", "pyocd", "source", "sudo")
# `board` never ends, and `demo` has a test of its own.
_NEVER_RUN = ("board", "demo", "download")
_TRIALS = 1
_DOWNLOADED = "data/"
_OUTSIDE = re.compile(r"://|^\$|^--scheduler|^--mirror")


def _flags(words):
    return [word.partition("=")[0] for word in words if re.match(r"--\w", word)]


def check_mention(words):
    """Prose may leave out arguments, but what it names must exist."""
    if words[0] == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
        assert {word for word in words[1:] if "=" not in word} <= set(targets), words
        return
    command = PROGRAM if words[1].startswith("-") else PROGRAM.commands[words[1]]
    known = {flag for each in (*command.params, *PROGRAM.params) for flag in each.opts}
    assert set(_flags(words)) <= known | {"--help"}, words


def _check_script(words):
    """A tool of the checkout. They take minutes or real cells, and have tests of their own."""
    if words[0] == "-m":
        if words[1] in ("build", "venv"):
            return
        path = ROOT / words[1].replace(".", "/")
        script = path / "__main__.py" if path.is_dir() else path.with_suffix(".py")
    else:
        script = ROOT / words[0]
    if script.name == "bench.py":
        name = words[2 if words[0] == "-m" else 1]
        arguments = ROOT / "tools" / "benchmarks" / f"{name.replace('-', '_')}.py"
        signature = arguments.read_text().partition("\ndef run(")[2].partition("->")[0]
        assert [f for f in _flags(words) if f[2:].replace("-", "_") not in signature] == [], words
        return
    source = script.read_text()
    if script.name == "profile.py":
        check_mention(["edgesoh", "profile", *words[1:]])
    else:
        assert [flag for flag in _flags(words) if f'"{flag}"' not in source] == [], words


def _check_call(call):
    """Binds the arguments of an `edgesoh.name(...)`. Returns whether it reaches outside."""
    root, *names = ast.unparse(call.func).split(".")
    if root != "edgesoh" or not all(name.isidentifier() for name in names):
        return False
    function = edgesoh
    for name in names:
        function = getattr(function, name)
    keywords = {keyword.arg: None for keyword in call.keywords}
    inspect.signature(function).bind(*call.args, **keywords)
    return "scheduler" in keywords


def _check_outside(program, words):
    """A program that the tests do not run."""
    arguments = words[1:]
    if program == "make":
        check_mention(words)
    elif program in ("python", "python3"):
        _check_script(arguments)
    elif program == "pytest":
        assert all((ROOT / word).exists() for word in arguments if "tests" in word), words
        _check_script(["firmware_bridge/pytest_plugin.py", *arguments])
    elif program == "pip":
        by_name = [word for word in arguments if re.fullmatch(r"edgesoh(\[.*\])?", word)]
        assert not by_name, "edgesoh is on no package index, so install it by its path"
    else:
        assert program in _OUTSIDE_PROGRAMS, f"Say in {__file__} whether to run {program}"


class Reader:
    """Works in the current folder. `not_run` names the commands that were only checked."""

    def __init__(self, port):
        self.port = port
        self.not_run = []
        self.printed = ""
        self._names = {"edgesoh": edgesoh}

    def shell(self, words):
        while re.match(r"[A-Z_]+=", words[0]):
            words = words[1:]
        words = words[:-1] if words[-1] == "&" else words
        output = None
        if words[-2:-1] == [">"]:
            words, output = words[:-2], Path(words[-1])
        program, arguments = Path(words[0]).name, words[1:]
        if program == "edgesoh":
            printed = self._edgesoh(arguments)
            if printed is None:
                self.not_run.append(arguments[0])
            elif output:
                output.write_text(printed)
            else:
                self.printed += printed
        elif program in _LOCAL_PROGRAMS:
            done = subprocess.run(words, capture_output=True, env=tool_environment(), timeout=600)
            assert done.returncode == 0, done
        else:
            self.not_run.append(program)
            _check_outside(program, words)

    def _edgesoh(self, arguments):
        """What it printed, or None if it was only parsed."""
        check_mention(["edgesoh", *arguments])
        arguments = [part for word in arguments for part in re.split(r"(?<=^--port)=", word)]
        for index, word in enumerate(arguments):
            if word == "--port":
                arguments[index + 1] = self.port
        name, *rest = arguments
        if name in PROGRAM.commands and "--help" not in rest:
            PROGRAM.commands[name].make_context(name, list(rest))
        outside = any(_OUTSIDE.search(word) or word.startswith(_DOWNLOADED) for word in rest)
        if name in _NEVER_RUN or outside or rest.count("--port") > 1:
            return None
        if name == "search":
            arguments += ["--trials", str(_TRIALS)]  # the last one counts
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, (arguments, result.output)
        return result.stdout

    def file(self, text):
        Path(text.split()[1]).write_text(text)

    def python(self, source):
        """Blocks of one page share their names. A test that a block defines is run on the board."""
        tree, outside = ast.parse(source), False
        for node in ast.walk(tree):
            if isinstance(node, ast.Call):
                outside |= _check_call(node)
                if ast.unparse(node.func) == "edgesoh.search":
                    others = [each for each in node.keywords if each.arg != "trials"]
                    node.keywords = [*others, ast.keyword("trials", ast.Constant(_TRIALS))]
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                node.value = self.port if node.value.startswith("/dev/") else node.value
                outside |= "://" in node.value or node.value.startswith(_DOWNLOADED)
        if outside:
            self.not_run.append("python")
            return
        exec(compile(ast.fix_missing_locations(tree), "<example>", "exec"), self._names)
        for name in [name for name in self._names if name.startswith("test_")]:
            with edgesoh.connect(self.port) as board:
                self._names.pop(name)(board)
