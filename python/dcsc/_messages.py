"""Rewrites the Rust library's messages, which name command-line flags, so that they name Python arguments."""

import builtins
import re

_RENAMED_FLAGS = {"dictionary-axes": "axes", "dictionary-key": "key"}
_FLAG_VALUE = r"cpu|gpu|f64|paper|nan|none|reflect|contrast|demean|highpass|working-set|\d+M"
_FLAG = re.compile(
    rf"(?<![\w/.-])--(?P<name>[a-z][a-z0-9-]*)"
    rf"(?: (?P<text>{_FLAG_VALUE}|(?<=axes )[nckzty]*x[nckzty]*)\b| (?P<number>\d+(?:\.\d+)?)(?![\dx]))?"
)


def _format_argument(flag: re.Match[str]) -> str:
    name = _RENAMED_FLAGS.get(flag["name"], flag["name"]).replace("-", "_")
    if flag["text"]:
        return f'{name}="{flag["text"]}"'
    return f"{name}={flag['number']}" if flag["number"] else name


def flags_to_arguments(text: str) -> str:
    """Replace each flag by the matching argument: `--device cpu` becomes `device="cpu"`."""
    text = re.sub(r"(?<= )-d\b", "dictionary", _FLAG.sub(_format_argument, text))
    return text.replace("change -o", "choose another file name")


def error(kind: str, name: str | None, problem: str) -> Exception:
    """Return a built-in exception of class `kind`, for the native module. The file or array `name` is not rewritten."""
    exception: Exception = getattr(builtins, kind)(("" if name is None else f"{name}: ") + flags_to_arguments(problem))
    return exception
