"""A user's learner: one function, found from its name, checked, and carried to the workers."""

import inspect
import linecache
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from drgym.data.text import read_bytes
from drgym.errors import InputError
from drgym.files import digest
from drgym.scenario.documents import plain, to_json
from drgym.scenario.fields import suggest

DEFAULT_FUNCTION = "learn"
NONE_RETURNED = "The last yielded policy is the result, as none was returned"
_REFERENCE = re.compile(r"(?P<file>.+\.py)(:(?P<name>\w+))?|(?P<module>[\w.]+):(?P<member>\w+)", re.I | re.S)


def names_a_function(learner: object) -> bool:
    """Whether a `learner` is a callable, "FILE.py", "FILE.py:function" or "module:function"."""
    return callable(learner) or bool(isinstance(learner, str) and _REFERENCE.fullmatch(learner))


@dataclass(frozen=True)
class LearnerFunction:
    """A function of (make_env, seed, budget, **settings) that returns a policy, or yields better ones.

    Attributes:
        label: its name in tables, unless the experiment gives another.
        reference: how to find it again, which `source` completes for a file.
        source: the text of its file or, for any other function, of its module or itself.
        file: where its file was. A worker on another machine does without it.
        given: the function itself, if it came as one.
    """

    label: str
    reference: str
    settings: Mapping[str, Any]
    source: bytes = field(repr=False)
    file: Path | None = None
    given: Callable[..., Any] | None = None

    def load(self) -> Callable[..., Any]:
        """The function. For a file, this runs it, as an import would."""
        if self.given is not None:
            return self.given
        place, _, name = self.reference.rpartition(":")
        module = _imported(place) if self.file is None else _run_file(self.file, self.source)
        function = getattr(module, name, None)
        if not callable(function):
            names = [key for key, value in vars(module).items() if inspect.isfunction(value)]
            advice = suggest(name, names) if names else f"define {name}(make_env, seed, budget)"
            raise InputError(f"{place} has no function '{name}'; {advice}")
        return function  # type: ignore[no-any-return]

    def record(self) -> dict[str, Any]:
        """What decides its results, as far as can be seen: the modules that it imports are not."""
        code = digest({"": self.source.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")})
        return {"function": self.reference, "code": code, "settings": plain(self.settings)}


def find_function(learner: Any, settings: Mapping[str, Any], home: Path) -> LearnerFunction:
    """Resolve a `learner` that `names_a_function`, with files relative to `home`, and check its arguments."""
    if callable(learner):
        if isinstance(learner, partial):
            learner, settings = partial(learner.func, *learner.args), learner.keywords | dict(settings)
            learner = learner if learner.args else learner.func
        name = getattr(learner, "__name__", type(learner).__name__)
        found = LearnerFunction(name, name, settings, _source_of(learner), given=learner)
        _require_portable(learner)
    else:
        parts = _REFERENCE.fullmatch(learner)
        assert parts is not None
        if parts["file"]:
            file, name = (home / Path(parts["file"]).expanduser()), parts["name"] or DEFAULT_FUNCTION
            label = file.stem if name == DEFAULT_FUNCTION else name
            found = LearnerFunction(label, f"{file.name}:{name}", settings, read_bytes(file), file.absolute())
        else:
            label = parts["module"] if parts["member"] == DEFAULT_FUNCTION else parts["member"]
            found = LearnerFunction(label, learner, settings, _source_of(_imported(parts["module"])))
    try:
        to_json(settings)
    except TypeError:
        raise InputError("its settings are recorded, so give numbers, text, lists and tables only") from None
    _require_arguments(found)
    return found


def _require_arguments(found: LearnerFunction) -> None:
    signature = inspect.signature(found.load())
    try:
        signature.bind("make_env", "seed", "budget", **found.settings)
    except TypeError as error:
        arguments = ", ".join(["make_env", "seed", "budget", *(f"{key}=…" for key in found.settings)])
        raise InputError(f"{found.reference} cannot be called with ({arguments}): {error}") from None


def _require_portable(function: Callable[..., Any]) -> None:
    try:
        cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"it cannot be sent to a worker ({error}); put it in a file, and name that"
        ) from None


def _source_of(thing: Any) -> bytes:
    try:
        return inspect.getsource(thing).encode()
    except (OSError, TypeError):
        return b""


def _imported(name: str) -> ModuleType:
    try:
        with redirect_stdout(sys.stderr):
            return import_module(name)
    except Exception as error:
        raise InputError(f"{name} cannot be imported: {type(error).__name__}: {error}") from None


def _run_file(file: Path, source: bytes) -> ModuleType:
    name = f"_drgym_learner_{digest({str(file): source})[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    if b"\0" in source:
        raise InputError(f"{file.name} is UTF-16, or is not text, so Python cannot run it; save it as UTF-8")
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    if str(file.parent) not in sys.path and file.parent.is_dir():
        sys.path.append(str(file.parent))  # For the modules beside it.
    try:
        code = compile(source, file, "exec", dont_inherit=True)
        # Tracebacks then quote the text that ran, also on a machine without the file.
        linecache.cache[str(file)] = (len(source), None, decode_source(source).splitlines(True), str(file))
        with redirect_stdout(sys.stderr):  # Standard output is for the command's JSON alone.
            exec(code, vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"{file.name} cannot be imported: {type(error).__name__}: {error}") from None
    # So that a saved policy holds the file's classes, and opens without the file.
    cloudpickle.register_pickle_by_value(module)
    return module
