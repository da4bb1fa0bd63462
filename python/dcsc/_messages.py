"""The library's messages speak of flags; here they come to speak of arguments."""

import builtins
import re

_RENAMED = {"dictionary-axes": "axes", "dictionary-key": "key"}
_CHOICE = r"cpu|gpu|f64|paper|nan|none|reflect|contrast|highpass|working-set|\d+M"
_FLAG = re.compile(
    rf"(?<![\w/.-])--(?P<name>[a-z][a-z0-9-]*)"
    rf"(?: (?P<text>{_CHOICE}|(?<=axes )[nckzty]*x[nckzty]*)\b| (?P<number>\d+(?:\.\d+)?)(?![\dx]))?"
)


def _argument(flag: re.Match[str]) -> str:
    name = _RENAMED.get(flag["name"], flag["name"]).replace("-", "_")
    if flag["text"]:
        return f'{name}="{flag["text"]}"'
    return f"{name}={flag['number']}" if flag["number"] else name


def translate(text: str) -> str:
    return re.sub(r"(?<= )-d\b", "dictionary", _FLAG.sub(_argument, text)).replace("change -o", "name another")


def error(kind: str, name: str | None, problem: str) -> Exception:
    """The native half calls this. `name` is that of a file or an array, and stays as it is."""
    made: Exception = getattr(builtins, kind)(("" if name is None else f"{name}: ") + translate(problem))
    return made
