"""Ways to run a command on a small file, and to follow the advice that it gives."""

import json
import re
import shlex

from click.testing import CliRunner

from adapters.cli.main import windstreamer


def run(*words):
    result = CliRunner().invoke(windstreamer, list(map(str, words)), catch_exceptions=False)
    return result.exit_code, [json.loads(line) for line in result.stdout.splitlines() if line[:1] == "{"], result.stderr


def advice(text):
    """Each option that a message names, as the words to type."""
    return [shlex.split(found) for found in re.findall(r"--[a-z-]+ (?:'[^']*'|[^\s,;]+)", text)]
