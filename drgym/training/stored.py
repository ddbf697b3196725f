"""The forms in which runs and sweeps store things: versioned JSON documents, and pickled policies."""

import pickle
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import cloudpickle

from drgym.data.text import naming
from drgym.errors import InputError
from drgym.files import write_atomically
from drgym.scenario.documents import read_json, to_json, with_version, without_version

PICKLED_POLICY, JSON_POLICY, SB3_POLICY = "policy.pkl", "policy.json", "policy.zip"


def keep_importable(former_name: str, name: str) -> None:
    """Let a module be imported by the name that it had before it moved."""
    package, _, last = former_name.rpartition(".")
    sys.modules[former_name] = vars(sys.modules[package])[last] = import_module(name)


def as_document(content: Mapping[str, Any]) -> bytes:
    return to_json(with_version(content)).encode()


def write_document(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, as_document(content))


def read_document(path: Path) -> dict[str, Any]:
    document = read_json(path)
    with naming(path):
        return without_version(document)


def copied(policy: Any) -> tuple[Any, bytes]:
    """A copy that shares no closure, global or class with the user's file, and its pickle."""
    try:
        content = cloudpickle.dumps(policy)
        # Otherwise cloudpickle finds the learner's own classes again, and overwrites their attributes.
        with mock.patch.object(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", {}):
            return pickle.loads(content), content
    except Exception as error:
        raise InputError(f"it cannot be pickled ({type(error).__name__}: {error})") from None


def unpickled(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # A pickle fails in any way, as when the user's module is gone.
        raise InputError(f"{path}: cannot be loaded ({error}); restore it, or train again") from None
