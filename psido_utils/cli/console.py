"""Messages for the command line: flags in place of Python's arguments."""

import ast
import re
import shlex
from collections.abc import Collection

# An argument in backticks, alone or with a value: `centre` or `method='tv'`.
ARGUMENT = re.compile(r"`(?P<name>[a-z_]+)(?:=(?P<value>[^`]+))?`")
# The flags that are not just their argument's name with hyphens.
RENAMED = {"centre": "--center", "slice_index": "--slice"}


def as_flags(message: str, flags: Collection[str] | None = None) -> str:
    """Rewrite the arguments in backticks as flags: all of them, or those among ``flags``.

    >>> as_flags("give `centre`, or use `method='tv'` and `keep=(30, 150)`")
    'give --center, or use --method tv and --keep 30:150'
    """

    def rewrite(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        flag = RENAMED.get(name, "--" + name.replace("_", "-"))
        if flags is not None and flag not in flags:
            return match[0]
        if value in (None, "True"):
            return flag
        return f"{flag} {_as_word(value)}"

    return ARGUMENT.sub(rewrite, message)


def _as_word(source: str) -> str:
    """A Python value as it is typed in a shell. A placeholder, such as FILE, stays as it is."""
    try:
        value = ast.literal_eval(source)
    except (ValueError, SyntaxError):
        return source
    if isinstance(value, tuple | list):
        return ":".join(map(str, value))
    return shlex.quote(value) if isinstance(value, str) else source
