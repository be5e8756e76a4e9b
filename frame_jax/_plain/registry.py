"""The one registry, in which sampling, saving, plotting and the commands find every model."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from frame_jax._plain.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Family:
    """A kind of model, with the functions that `fj.sample`, `fj.energy` and others call for it.

    Pass one to `register`. Each function takes the arguments of the function of the same name in
    `fj`. If it is None, that operation is refused for this kind of model. Its `options` are the
    defaults if the caller gave none. If the model has an attribute `channels`, the shape, the
    images and the mask are checked first, and images arrive as float32 `(height, width, channels)`.

    Attributes:
        model: The model's class, a `pytree`. It is saved under the family's name. If it has a
            method `validate`, `save` and `load` call that.
        sample: The function that draws a sample. If it takes `devices`, it gets a tuple of the
            devices that are to share the rows. The tuple is empty for the default device alone.
        energy_map: The function that gives the energy at each site of an image.
        energy: The function that gives the energy of a whole image. By default it is the sum of
            `energy_map`.
        inpaint: The function that fills a mask. Only the masked pixels of its result are used.
            `make_tileable` and `fj.extend` call it too.
        explain: A function from `(model, history, sample)` to a matplotlib figure. If it is given
            as `"module:function"`, it is imported when it is first used.
        sample_options: The class of the `options` of `sample` and `inpaint`.
        has_density: Whether the energy is a negative log-density, as `log_prob` requires.
        log_partition: The function that bounds the logarithm of the normalising constant.
        bits_per_pixel: The function that gives a picture's code length, as `(low, high)`. Its
            `levels` are an array of the increasing values to which it is to round each channel.
        has_volumes: Whether `sample` also takes three sides, and `inpaint` an image of four axes.
    """

    model: type
    sample: Callable[..., Any] | None = None
    energy_map: Callable[..., Any] | None = None
    energy: Callable[..., Any] | None = None
    inpaint: Callable[..., Any] | None = None
    explain: Callable[..., Any] | str | None = None
    sample_options: type | None = None
    has_density: bool = False
    has_volumes: bool = False
    log_partition: Callable[..., Any] | None = None
    bits_per_pixel: Callable[..., Any] | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """A method that the commands offer as a value of `--method`. Pass one to `register`.

    Attributes:
        fit: `fit(key, images, options=, valid=, callback=)` gives `(model, history)`, from lists of
            float32 images and of their masks. It also gets `resume` and `devices` if it takes them.
            Without `options`, the method keeps no model, and `fit(key, image, shape, **settings)`
            gives the sample. For the commands, a model has `channels`, `shape`, `dtype` and
            `value_range`, as ours do. If it has a field `metadata`, they fill it.
        options: The class of the `options` that `fit` takes, or None for a method that keeps no
            model. This and `fit` may be given as `"module:name"`, to be imported when they are
            used.
        settings: For each option that a flag sets, `(kind, help)`. The kind is `int`, `float`,
            `bool`, `str` or `list`; or the default value; or a tuple of choices, the default first.
    """

    fit: Callable[..., Any] | str
    options: type | str | None = None
    settings: Mapping[str, tuple[Any, str]] = dataclasses.field(default_factory=dict)


# Under `object` are the classes and the functions that a file may name.
_ENTRIES: dict[type, dict[str, Any]] = {Family: {}, Method: {}, object: {}}


def register(name: str, entry: Any = None) -> Any:
    """Registers a `Family`, a `Method`, or a `pytree` class or function that models hold.

    A saved file holds only this name, so `load` needs the same registration, and imports nothing.
    Begin the name with a prefix of your own, such as `"mylab."`. Running a definition again, as in
    a notebook, replaces the earlier one.

    Args:
        name: The name by which files, or the flag `--method`, refer to the entry.
        entry: The `Family`, `Method`, class or function. Leave it out to use this as a decorator.

    Returns:
        The entry. Without one, the result is a decorator.

    Raises:
        InputError: If the entry is none of those, or something else has the name.
    """
    if not isinstance(name, str) or not name:
        raise InputError(f'the name is {name!r}; give one, as in @fj.register("mylab.thing").')
    if entry is None:
        return functools.partial(register, name)
    kind = type(entry) if isinstance(entry, Family | Method) else object
    is_class = isinstance(entry, type)
    if kind is object and not (dataclasses.is_dataclass(entry) if is_class else callable(entry)):
        raise InputError(f"{entry!r} cannot be registered; make its class with `fj.pytree`.")
    if (owner := _origin(_ENTRIES[kind].get(name, entry))) != _origin(entry):
        raise InputError(f"{name!r} is the name of {owner}; choose another.")
    if isinstance(entry, Family):
        if (taken := name_of(entry.model)) not in (None, name):
            raise InputError(f"the model's class is registered as {taken!r}; use a subclass.")
        register(name, entry.model)
    _ENTRIES[kind][name] = entry
    return entry


def registered(kind: type = object) -> Mapping[str, Any]:
    """The families, the methods or, by default, what a file may name."""
    return _ENTRIES[kind]


def name_of(entry: Any) -> str | None:
    """The name under which a class or a function is saved, if it has one."""
    return next((name for name, each in _ENTRIES[object].items() if each is entry), None)


def find_family(model: Any) -> Family | None:
    """The family of the model's class or, failing that, of its nearest base."""
    families = {each.model: each for each in _ENTRIES[Family].values()}
    return next((families[kind] for kind in type(model).__mro__ if kind in families), None)


def family_of(model: Any, needs: str | None = None, options: Any = None) -> Family:
    """The model's family.

    Raises:
        InputError: Unless it has one, with the function that `needs` names, and takes `options`.
    """
    if (family := find_family(model)) is None:
        hint = "`fit` returns (model, history); " if isinstance(model, tuple) else ""
        kind = type(model).__name__
        raise InputError(f"the model is a {kind}; {hint}give a fitted or loaded model.")
    name = name_of(family.model)
    if needs is not None and getattr(family, needs) is None:
        raise InputError(f"a {name} model has no `{needs}`; use a kind of model that has.")
    if options is not None and not isinstance(options, family.sample_options or ()):
        raise InputError(
            f"options is a {type(options).__name__}, which this {name} model does not take; "
            "give the SampleOptions of the module that fitted it."
        )
    return family


def takes(function: Any, argument: str) -> bool:
    """Whether a function has an argument of that name."""
    return argument in inspect.signature(function).parameters


def _origin(entry: Any) -> str:
    own = entry.fit if isinstance(entry, Method) else entry
    own = entry.model if isinstance(entry, Family) else own
    if isinstance(own, str):
        return own
    return f"{getattr(own, '__module__', None)}.{getattr(own, '__qualname__', own)}"
