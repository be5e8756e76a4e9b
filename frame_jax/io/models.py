"""Model files: an `.npz` of arrays with a JSON header. Nothing is pickled.

The header names classes and functions by their names in the registry. Loading imports nothing.
A function that has no name there is left out, and is given again to `load`.
"""

import contextlib
import dataclasses
import json
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

# A file may name what any of these registers.
from frame_jax import conditional, continuous, gaussian, gibbs, mixture, multiscale  # noqa: F401
from frame_jax._base import History, InputError, check_choice, check_kind
from frame_jax._plain import registry
from frame_jax._signal.images import as_shape
from frame_jax._signal.pictures import Metadata
from frame_jax.io.atomic import PathLike, expanded, replacing, shown
from frame_jax.io.npy import declared
from frame_jax.io.version1.conversion import converted

FORMAT, VERSION = "frame-jax", 2

_HISTORY = "history."
# A compressed file of a few megabytes can declare arrays that would fill any memory.
_MOST_BYTES, _MOST_HEADER_BYTES = 2**31, 2**24


def save(path: PathLike, model: Any, *, history: Mapping[str, Any] | None = None) -> None:
    """Writes a model, checkpoint, classifier or detector to a file, which `load` reads.

    The file is written atomically: after a failure, no partial file is left.

    Args:
        path: The file to write. No extension is added to its name. docs/model-files.md describes
            the format.
        model: What is to be saved.
        history: The history from the model's fit, or any dict of arrays, for `load_history`.

    Raises:
        InputError: If the model is not one that `load` would accept, or the path is unwritable.
    """
    _validate(model)
    arrays: dict[str, Any] = {}
    functions: list[Callable] = []
    tree = _encode(model, "model", arrays, functions)
    header = {"format": FORMAT, "version": VERSION, "model": tree}
    if functions:
        header["functions"] = _names(functions)
    for name, values in (history or {}).items():
        arrays[_HISTORY + name] = np.asarray(values)
        if arrays[_HISTORY + name].dtype.hasobject:
            raise InputError(f"the history's {name!r} is not an array; give numbers or strings.")
    arrays["header"] = np.array(json.dumps(header))
    _check_sizes(path, {name: each.nbytes for name, each in arrays.items()})
    with replacing(path) as file:
        np.savez_compressed(file, **arrays)


def load(path: PathLike, *, functions: Sequence[Callable] = ()) -> Any:
    """Reads the model, or the checkpoint, that `save` wrote in this or an earlier release.

    Args:
        path: A file that `save` wrote.
        functions: The functions of your own that the model holds and that were not registered when
            it was saved, once each, in the order of its features. They must be the same functions.

    Returns:
        The model, checkpoint, classifier, detector or material that the file holds.

    Raises:
        InputError: If the file is missing, damaged, not a model, or from a later release, or if it
            holds a class or a function that has not been registered or given.
    """
    if not isinstance(functions, list | tuple) or not all(map(callable, functions)):
        raise InputError("functions is not a list of functions; give one such as [respond].")
    with _opened(path) as (header, arrays):
        if len(wanted := header["functions"]) != len(functions):
            raise InputError(
                f"{shown(path)} needs {len(wanted)} function(s) of your own, {wanted!s:.80}, and "
                f"got {len(functions)}; load it with `functions=[...]`, or register them and save."
            )
        if (names := _names(functions)) != wanted:
            raise InputError(
                f"{shown(path)} was saved with the functions {wanted!s:.80}, and got "
                f"{names!s:.80}; give the same ones, under those names and in that order."
            )
        with _blaming(path):
            tree = header["model"] if header["version"] > 1 else converted(header["model"], arrays)
            model = _decode(tree, arrays, set(), functions)
            if registry.find_family(model):
                model = jax.tree.map(_on_device, model)
            _validate(model)
            return model


def load_history(path: PathLike) -> History | None:
    """The history that was saved with a model, if any.

    Args:
        path: A file that `save` wrote.

    Returns:
        The history as a dict of NumPy arrays, or None if the file has none.

    Raises:
        InputError: If the file is missing, damaged or not a model.
    """
    with _opened(path) as (_, arrays), _blaming(path):
        names = [name for name in arrays if name.startswith(_HISTORY)]
        return {name.removeprefix(_HISTORY): arrays[name] for name in names} or None


def _names(functions: Sequence[Callable]) -> list[str]:
    return [getattr(each, "__name__", type(each).__name__) for each in functions]


class _UnregisteredError(Exception):
    """A file names something that the registry does not have."""


def _on_device(leaf: Any) -> Any:
    return jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf


def _validate(model: Any) -> None:
    if not dataclasses.is_dataclass(model):
        registry.family_of(model)
    if hasattr(model, "validate"):
        model.validate()
    if hasattr(model, "value_range"):
        as_shape(model.shape)
        check_kind("metadata", getattr(model, "metadata", None) or Metadata(), Metadata, "fj")
        check_choice("the kind of dtype", np.dtype(str(model.dtype)).kind, "iuf")


def _encode(value: Any, name: str, arrays: dict[str, np.ndarray], functions: list) -> Any:
    def each(items: Any) -> dict:
        return {key: _encode(own, f"{name}.{key}", arrays, functions) for key, own in items}

    if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "biufcU":
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, bytes):
        return {"bytes": _encode(np.frombuffer(value, np.uint8), name, arrays, functions)}
    if value is None or isinstance(value, np.generic | int | float | str):
        return value.item() if isinstance(value, np.generic) else value
    if type(value) in (tuple, list):
        return [*each(enumerate(value)).values()]
    if type(value) is dict and all(isinstance(key, str) and "." not in key for key in value):
        return {"dict": each(value.items())}
    if kind := registry.name_of(type(value)):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        return {"type": kind, "fields": each((x, getattr(value, x)) for x in names)}
    if kind := registry.name_of(value):
        return {"function": kind}
    # A callable pytree holds arrays, which would be lost.
    if callable(value) and not dataclasses.is_dataclass(value):
        functions += [value] * (value not in functions)
        return {"given": functions.index(value)}
    raise InputError(
        f"{name} is a {type(value).__name__}, which has no name in a file; "
        "give its class one with `fj.register`, and then make the model"
        + (", or wrap it in a plain function." if callable(value) else ".")
    )


def _decode(node: Any, arrays: Mapping[str, np.ndarray], used: set[str], given: Sequence) -> Any:
    if isinstance(node, list):
        return tuple(_decode(each, arrays, used, given) for each in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        if node["array"] in used:
            raise ValueError(f"the array {node['array']} is used twice")
        used.add(node["array"])
        return arrays[node["array"]]
    if "bytes" in node:
        return _decode(node["bytes"], arrays, used, given).tobytes()
    if "given" in node:
        return given[node["given"]]
    if "dict" in node:
        return {name: _decode(each, arrays, used, given) for name, each in node["dict"].items()}
    name = node["function"] if "function" in node else node["type"]
    if (entry := registry.registered().get(name)) is None:
        raise _UnregisteredError(name)
    if "function" in node:
        return entry
    if not isinstance(entry, type):
        raise ValueError(f"{name} is not a class")
    return entry(**_decode({"dict": node["fields"]}, arrays, used, given))


@contextlib.contextmanager
def _opened(path: PathLike) -> Iterator[tuple[dict, Mapping[str, np.ndarray]]]:
    try:
        file = expanded(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot read {shown(path)}: {error.strerror}; check the path.") from None
    with file:
        foreign = InputError(f"{shown(path)} is not a frame-jax model; give a file made by `fit`.")
        if file.read(2) != b"PK":
            raise foreign
        file.seek(0)
        with _blaming(path):
            arrays = np.load(file, allow_pickle=False)
            names = arrays.zip.namelist()
            sizes = {x.removesuffix(".npy"): _declared(arrays.zip, x) for x in names}
        _check_sizes(path, sizes)
        with _blaming(path):
            header = json.loads(str(arrays["header"])) if "header" in arrays else {}
            is_ours = header.get("format") == FORMAT
            is_later = is_ours and header["version"] > VERSION
            header["functions"] = [*header.get("functions", ())]
        if not is_ours:
            raise foreign
        if is_later:
            raise InputError(
                f"{shown(path)} has format version {header['version']}, and this release reads "
                f"up to {VERSION}; upgrade frame-jax."
            )
        yield header, arrays


def _declared(archive: zipfile.ZipFile, name: str) -> int:
    if not name.endswith(".npy"):
        return archive.getinfo(name).file_size
    with archive.open(name) as member:
        shape, dtype = declared(member)
    # An empty array may still declare an axis that is too long to loop over.
    return math.prod(filter(None, shape)) * max(dtype.itemsize, 1)


def _check_sizes(path: PathLike, sizes: Mapping[str, int]) -> None:
    if sum(sizes.values()) > _MOST_BYTES or sizes.get("header", 0) > _MOST_HEADER_BYTES:
        raise InputError(
            f"{shown(path)} is too large, at {sum(sizes.values()):,} bytes of arrays, over the "
            "limit of 2 GiB for a model or 16 MiB for its header; fit a smaller one."
        )


@contextlib.contextmanager
def _blaming(path: PathLike) -> Iterator[None]:
    """Damage can surface as almost any exception, from zip, zlib, NumPy, JSON or a model."""
    try:
        with np.errstate(all="ignore"):
            yield
    except _UnregisteredError as error:
        raise InputError(
            f"{shown(path)} holds a {error.args[0]!r:.80}, which is not registered; "
            "first import the code that registers it, or upgrade frame-jax."
        ) from None
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")[:120] or type(error).__name__
        raise InputError(f"{shown(path)} is damaged ({cause}); copy or fit it again.") from error
