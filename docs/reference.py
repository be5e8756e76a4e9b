"""Writes the API reference from the docstrings, and adds new names and flags to tests/public.txt.

    python docs/reference.py

It also lists each argument or attribute that lacks a description, and then exits with 1.
"""

import dataclasses
import functools
import importlib
import inspect
import os
import re
import sys
import textwrap
import typing
from collections import abc
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType, NoneType, UnionType
from typing import Any, NamedTuple, Protocol

import docstring_parser
import jax
import numpy as np
import numpy.typing
import optax
from jaxtyping import AbstractArray, PRNGKeyArray

import frame_jax
from frame_jax.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
INDEX, FOLDER, SNAPSHOT = ROOT / "docs/api.md", ROOT / "docs/api", ROOT / "tests/public.txt"

# A docstring's own description of one of these comes first.
_SHARED = {
    "key": "A JAX random key, which is the source of all the random draws.",
    "signal": "One signal, without a batch axis. Its values are used as given, and are not scaled.",
}
_PICTURE = "channels dtype metadata shape value_range"
# The classes that only the library builds, with what a user has reason to read or call. Their
# constructors and their other attributes are not promised.
_BUILT = {
    "fj.Diagnostics": "effective_sample_size last r_hat traces",
    "fj.continuous.Checkpoint": "",
    "fj.continuous.Model": f"{_PICTURE} energy energy_and_statistics features observed potentials "
    "sampler spectrum statistics",
    "fj.continuous.Posterior": "deviation mean sample",
    "fj.frame.Checkpoint": "learner",
    "fj.frame.Model": f"{_PICTURE} basis cliques filters levels names observed palette potentials "
    "smoothing suits_surrogate",
    "fj.gibbs.State": "levels",
    "fj.learning.Info": "changed distances done histograms noise",
    "fj.learning.State": "chains count model",
    "fj.maxent.Info": "diagnostics synthesised",
    "fj.maxent.Run": "count mean notes state",
    "fj.maxent.State": "chains model",
    "fj.conditional.Checkpoint": "",
    "fj.conditional.Model": _PICTURE,
    "fj.mixture.Bands": "analyse axes dequantise deviation levels mean quantise synthesise",
    "fj.mixture.Checkpoint": "",
    "fj.mixture.Model": f"{_PICTURE} bands form means scale tables weights window",
    "fj.mrf.Gaussian": f"{_PICTURE} analysis limits mean precisions synthesis",
    "fj.multiscale.Material": "model names",
    "fj.multiscale.Model": f"{_PICTURE} long_range octaves phases",
    "fj.nested.Checkpoint": "",
    "fj.nested.Search": "chosen extent fits ranked reach samples training",
    "fj.tasks.Classifier": "labels method",
    "fj.tasks.Defects": "is_defective score scores threshold",
    "fj.tasks.Detector": "threshold",
}
# What only the library uses, in the classes that users build.
_INTERNAL = {
    "fj.Metadata": "encoding place",
    "fj.gibbs.ChromaticSampler": "layout",
    "fj.maxent.Model": "validate",
    "fj.multiscale.Means": "compare correct loss measure metric multipliers observe target "
    "variances",
    "fj.mixture.Options": "keeps_pieces",
}
# The samplers' and the learners' working data. Users pass these on and never read them.
_OPAQUE = "Group", "IntegerFilters", "Mass"
# The methods that are shown of a type that is not exported. Its others serve the samplers.
_USEFUL_METHODS = "histogram", "kernels", "noise", "power", "statistics"
_SOURCES = {
    "the-thesis": r"[Tt]he thesis",
    "the-frame-paper": r"[Tt]he FRAME paper|Zhu, Wu and Mumford",
    "the-nesting-paper": r"[Tt]he nesting paper|Versteegen(?: et al\.|, Gimel'farb and Riddle)",
    "the-mixture-paper": r"[Tt]he mixture paper|Haindl, Havlicek and Grim",
    "the-textbook-chapter": r"[Tt]he textbook chapter",
}
_NOTICE = "<!-- `python docs/reference.py` writes this page from the docstrings. Edit those. -->"

_INDEX = """# API reference

These names, and the [commands' flags](command-line.md), are the public interface: a program that
uses them keeps working in every later release. Anything else that can be imported may change, and
so may the attributes that are not listed. A class that is shown without a signature is built only
by the library; `dataclasses.replace` gives a copy of a model with other values of its attributes.
The pages assume `import frame_jax as fj`, and `help(name)` gives the same text in Python.

## Modules

| Module | Contents |
|---|---|
{modules}

## Conventions

| Name | Meaning |
|---|---|
| `key` | A JAX random key, such as `jax.random.key(0)`. It is always the first argument. The same key gives the same bits on one backend |
| `image` | A float32 array of shape `(height, width, channels)`. `(height, width)` is accepted, and uint8 and uint16 are scaled to [0, 1]. See [what else counts as a picture](files.md#what-counts-as-a-picture) |
| `shape` | The size of an image, as `(height, width)` |
| `mask` | True where a pixel may change |
| `valid` | True where a pixel of an exemplar may be learnt from |
| `boundary` | `"wrap"` joins the opposite edges of an image, which makes it a torus. `"valid"` does not, which suits a photograph |
| `levels` | The number of grey levels or colours of a discrete field |
| `octaves` | The number of levels of a pyramid. Each has half the resolution of the one before |
| `steps` | The number of iterations of learning or of matching statistics |
| `sweeps` | The number of times that a sampler redraws every pixel |
| `init` | An image from which sampling starts |
| `start` | A model from which learning starts |
| `resume` | A checkpoint from which a fit continues |
| `devices` | The JAX devices that [share the work](devices.md). With None, the default device does it all |

Arguments after a `*` in a signature must be given by name. A bad argument, image or file raises
`fj.InputError`, whether or not the function's entry says so.

## Terms

| Term | Meaning |
|---|---|
| Exemplar | The picture of a texture from which a model is learnt |
| Site | A position in an image at which a feature is measured |
| Discrete field | A Markov random field whose pixels take a few levels: an `fj.frame.Model`. `fj.frame`, `fj.nested` and `fj.mrf` all make these |
| Level number | The index of a pixel's level, from 0 to `levels - 1`. A field's `palette` gives its colour |
| Potentials | The parameters of a maximum-entropy model: the Lagrange multipliers of its statistics |
| Taps | The coefficients of a filter's kernel |
| Knots | The evenly spaced responses between which a histogram or a potential is interpolated linearly |
| Spectrum analyser | A pair of Gabor filters in quadrature, whose response is the modulus of their two responses |
| Texton | The mean of a cluster of small windows of a texture |
| Chain | The current image of a Markov chain Monte Carlo sampler |
| History | A dict of arrays that a fit returns beside its model, and that records its progress |
| Sampling noise | The distance from the expected histogram that a chain's histogram has by chance, because the chain is finite |
| Pytree | A nest of arrays that JAX's transformations accept. Every model is one |
| Traced | Computed inside `jax.jit`, `jax.vmap` or `jax.grad`, so that its value is not known in advance. "Not under `jit`" marks what cannot take traced values |

The [references](references.md) introduce the thesis and the papers that these pages cite.
"""  # noqa: E501

_TYPES = """Types that public functions return, or that a model's attributes hold.

The library builds these, and they are not exported. They are described here so that you can read
what a model has learnt. Methods that only the samplers and the learners use are left out.
"""


class Entry(NamedTuple):
    """An argument or an attribute. Its default is `inspect.Parameter.empty` if it has none."""

    name: str
    hint: Any
    default: Any
    description: str


def modules() -> dict[str, ModuleType]:
    """Each public module, under the name by which a program reaches it."""
    top = {name: getattr(frame_jax, name) for name in frame_jax.__all__}
    inner = {f"fj.{name}": each for name, each in top.items() if inspect.ismodule(each)}
    return {"fj": frame_jax, **inner, "frame_jax.plot": importlib.import_module("frame_jax.plot")}


def sections() -> dict[str, dict[str, Any]]:
    """Each public module's name, and what it exports."""
    found = {}
    for title, module in modules().items():
        members = {name: getattr(module, name) for name in module.__all__}
        found[title] = {name: x for name, x in members.items() if not inspect.ismodule(x)}
    return found


@functools.cache
def contents() -> dict[str, dict[str, Any]]:
    """For each page's file, what it describes under each heading."""
    found = {
        _file(title): {f"{title}.{name}": each for name, each in members.items()}
        for title, members in sections().items()
    }
    known = [each for members in found.values() for each in members.values()]
    exported = len(known)
    # The loop also visits the types that it appends.
    for member in known:
        if inspect.isclass(member):
            hints = [each.hint for each in entries(member)]
            for name, each in inspect.getmembers(member, lambda x: isinstance(x, property)):
                hints += [inspect.signature(each.fget).return_annotation] * _is_promised(
                    member, name
                )
        else:
            hints = [inspect.signature(member).return_annotation]
        for kind in _own_classes(hints):
            if kind not in known and kind.__name__ not in _OPAQUE:
                known.append(kind)
    return found | {"types.md": dict(sorted((x.__name__, x) for x in known[exported:]))}


def entries(member: Any) -> list[Entry]:
    """The promised arguments of a function, or attributes of a class, with their descriptions."""
    is_class = inspect.isclass(member)
    if is_class and not (dataclasses.is_dataclass(member) or issubclass(member, tuple)):
        return []
    described = {} if is_class else dict(_SHARED)
    for owner in reversed(member.__mro__) if is_class else [member]:
        described |= {x.arg_name.lstrip("*"): x.description for x in _parsed(owner).params}
    return [
        Entry(_starred(each), each.annotation, each.default, described.get(each.name) or "")
        for each in _parameters(member)
        if each.name != "self" and _is_promised(member, each.name)
    ]


def methods(member: Any) -> dict[str, Any]:
    """The public methods and properties of a class, with those that it inherits from ours."""
    owners = [x for x in reversed(getattr(member, "__mro__", ())) if _is_ours(x)]
    is_whole = member not in contents()["types.md"].values()
    return {
        name: getattr(member, name)
        for owner in owners
        for name, value in vars(owner).items()
        if name[0] != "_" and isinstance(value, property | classmethod | FunctionType)
        if is_whole or isinstance(value, property) or name in _USEFUL_METHODS
        if _is_promised(member, name)
    }


def faults(name: str, member: Any) -> Iterator[str]:
    """What the docstrings of a function, or of a class and its methods, lack or get wrong."""
    text = " ".join((member.__doc__ or "").split())
    # A dataclass or a named tuple without a docstring gets its signature as one.
    if not text or text.startswith(f"{getattr(member, '__name__', '')}("):
        yield f"{name} has no docstring"
    if re.search(r"\b[Tt]he paper\b", text):
        yield f'{name} says "the paper"; say which, as in "the FRAME paper"'
    if re.search(r"\w\.py\b", text):
        yield f"{name} refers to a source file; give the fact in place"
    if isinstance(member, property):
        return
    own = entries(member)
    yield from (f"{name} does not describe `{each.name}`" for each in own if not each.description)
    for each in _parsed(member).params:
        if each.arg_name.lstrip("*") not in [x.name for x in _parameters(member)]:
            yield f"{name} describes `{each.arg_name}`, which it does not have"
    for method, value in methods(member).items():
        yield from faults(f"{name}.{method}", value)


def all_faults() -> list[str]:
    """The `faults` of everything in the reference."""
    return [x for page in contents().values() for each in page.items() for x in faults(*each)]


def pages() -> dict[Path, str]:
    """The text of the index and of each page."""
    heads = {_file(name): (f"`{name}`", inspect.getdoc(x) or "") for name, x in modules().items()}
    heads["types.md"] = "Other types", _TYPES
    rows = [f"| [{title}](api/{x}) | {_cell(text)} |" for x, (title, text) in heads.items()]
    found = {INDEX: _INDEX.format(modules="\n".join(rows))}
    found |= {FOLDER / file: _Page(file).text(*head) for file, head in heads.items()}
    return {path: f"{text}\n{_NOTICE}\n" for path, text in found.items()}


def anchor(heading: str) -> str:
    """The anchor that both GitHub and MyST give to a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


@dataclasses.dataclass(frozen=True)
class _Page:
    """Writes the Markdown of one file.

    Attributes:
        file: Its name.
        local: The names that mean an argument or an attribute here, and so are not linked.
    """

    file: str
    local: frozenset[str] = frozenset()

    def text(self, title: str, introduction: str) -> str:
        members = contents()[self.file]
        rows = [
            f"| [`{name.rpartition('.')[2]}`](#{anchor(name)}) | {_cell(inspect.getdoc(each))} |"
            for name, each in members.items()
        ]
        blocks = [f"# {title}", *self.prose(introduction)]
        blocks.append("The [index](../api.md) explains the conventions and the terms.")
        blocks.append("\n".join(["| Name | Summary |", "|---|---|", *rows]))
        for name, each in members.items():
            blocks.extend(self.section("##", name, each))
        return "\n\n".join(blocks) + "\n"

    def section(self, level: str, name: str, member: Any) -> Iterator[str]:
        yield f"{level} `{name}`"
        if isinstance(member, property):
            kind = self.type(inspect.signature(member.fget).return_annotation)
            first, *others = self.prose(inspect.getdoc(member) or "(No description.)")
            yield from [f"**Property** ({kind}):\n{first}", *others]
            return
        own, parsed, is_class = entries(member), _parsed(member), inspect.isclass(member)
        names = {name.rpartition(".")[2], *methods(member), *(each.name for each in own)}
        page = _Page(self.file, self.local | names)
        if not is_class or (own and self.file != "types.md" and _listed(_BUILT, member) is None):
            yield _fenced("python", _signature(name, own, member))
        yield from page.prose(_description(member))
        if own:
            yield "**Attributes**" if is_class else "**Arguments**"
            yield "\n".join(map(page.item, own))
        if not is_class and (result := inspect.signature(member).return_annotation) is not None:
            said = f": {page.inline(parsed.returns.description)}" if parsed.returns else "."
            yield _wrapped(f"**Returns** ({page.type(result) or 'any type'}){said}")
        for each in parsed.raises:
            yield _wrapped("**Raises** " + page.inline(f"`{each.type_name}`: {each.description}"))
        for each in parsed.examples:
            words, prompt, code = each.description.partition(">>>")
            yield from ["**Example**", *page.prose(words)]
            yield from [_fenced("pycon", prompt + code)] if prompt else []
        for method, value in methods(member).items():
            yield from page.section("###", f"{name}.{method}", value)

    def item(self, entry: Entry) -> str:
        has_default = entry.default is not inspect.Parameter.empty
        default = f"default `{_value(entry.default, in_full=True)}`" if has_default else ""
        facts = "; ".join(filter(None, [self.type(entry.hint), default]))
        head = f"- **`{entry.name}`**" + (f" ({facts})" if facts else "")
        return _wrapped(f"{head}: {self.inline(entry.description)}", indent="  ")

    def prose(self, text: str) -> Iterator[str]:
        """Paragraphs. An indented one is an equation, and keeps its layout."""
        for block in filter(str.strip, text.split("\n\n")):
            if block.startswith(" "):
                yield _fenced("text", textwrap.dedent(block))
            else:
                yield _wrapped(self.inline(block))

    def inline(self, text: str) -> str:
        """One line, with links to the names, the pages and the sources that it mentions."""
        parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
        return "".join(self.code(x) if x.startswith("`") else _linked(_escaped(x)) for x in parts)

    def code(self, span: str) -> str:
        name = span.strip("`").removesuffix("()")
        if name in self.local:
            return span
        here = next(iter(contents()[self.file])).rpartition(".")[0]
        # A plain word, such as `sample`, is seldom meant as the function of another module.
        is_clear = "." in name or "_" in name or name[:1].isupper()
        for full in (f"{here}.{name}", *[name, f"fj.{name}"] * is_clear):
            if full in modules() and "." in name:
                return f"[{span}]({_file(full)})"
            for file, members in contents().items():
                if full in members:
                    return self.link(span, file, full)
        return span

    def link(self, words: str, file: str, heading: str) -> str:
        return f"[{words}]({'' if file == self.file else file}#{anchor(heading)})"

    def type(self, hint: Any) -> str:
        """An annotation in words, which do not depend on the release of JAX or of Python."""
        origin, parts = typing.get_origin(hint), typing.get_args(hint)
        for known, words in _WORDS:
            if hint == known:
                return words
        if _is_union(hint):
            for known, words in _WORDS:
                inner = typing.get_args(known) if _is_union(known) else ()
                if inner and set(inner) <= set(parts):
                    return _either([words, *(self.type(x) for x in parts if x not in inner)])
            return "" if Any in parts or object in parts else _either([*map(self.type, parts)])
        if isinstance(hint, typing.TypeVar):
            return self.type(hint.__bound__ or (*hint.__constraints__, Any)[0])
        if origin is typing.Literal:
            return _either([f"`{_value(each)}`" for each in parts])
        if origin is typing.Annotated:
            return f"int from {parts[1]}" + (f" to {parts[2]}" if parts[2:] else "")
        if abc.Callable in (origin, hint):
            return "function"
        if origin is tuple and Ellipsis not in parts:
            return f"tuple ({', '.join(self.type(each) or 'any type' for each in parts)})"
        if container := _CONTAINERS.get(origin or hint):
            inner = self.type(parts[container == "dict"]) if parts else ""
            # A nest of alternatives is not readable. The description says what is accepted.
            return f"{container} of {inner}" if inner and " or " not in inner else container
        if inspect.isclass(hint) and issubclass(hint, AbstractArray):
            axes = hint.dim_str.split()
            return f"array `({', '.join(axes)})`" if axes else "scalar array"
        for file in (self.file, *contents()):
            for heading, each in contents()[file].items():
                if each is hint:
                    return self.link(f"`{heading.removeprefix('fj.')}`", file, heading)
        if isinstance(hint, str):
            return f"`{hint}`"
        return "" if origin else getattr(hint, "__name__", "")


_WORDS = [
    *((each, "") for each in (Any, object, inspect.Parameter.empty)),
    *((each, "array") for each in (jax.Array, np.ndarray)),
    (NoneType, "None"),
    (PRNGKeyArray, "random key"),
    (optax.OptState, "pytree"),
    (jax.typing.ArrayLike, "array-like"),
    (jax.typing.DTypeLike, "dtype"),
    (np.typing.DTypeLike, "dtype"),
    (optax.GradientTransformation, "optax optimiser"),
    (optax.GradientTransformationExtraArgs, "optax optimiser"),
    (os.PathLike[str], "path"),
]
_CONTAINERS = {
    **dict.fromkeys([list, abc.Sequence, abc.Collection], "list"),
    **dict.fromkeys([dict, abc.Mapping], "dict"),
    Iterable: "iterable",
    tuple: "tuple",
}


def _is_union(hint: Any) -> bool:
    return typing.get_origin(hint) in (typing.Union, UnionType)


def _either(choices: list[str]) -> str:
    *others, last = [*filter(None, dict.fromkeys(choices))] or [""]
    return f"{', '.join(others)} or {last}" if others else last


def _file(title: str) -> str:
    return f"{title.rpartition('.')[2]}.md"


def _is_ours(kind: Any) -> bool:
    is_class = inspect.isclass(kind) and not issubclass(kind, AbstractArray)
    return is_class and kind.__module__.startswith("frame_jax.")


def _own_classes(hints: Iterable[Any]) -> Iterator[type]:
    for hint in hints:
        yield from [hint] if _is_ours(hint) else _own_classes(typing.get_args(hint))


def _parsed(member: Any) -> docstring_parser.Docstring:
    return docstring_parser.parse(member.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)


def _description(member: Any) -> str:
    """The text before the sections. The parser would strip the indent of a leading equation."""
    text, parsed = inspect.getdoc(member) or "", _parsed(member)
    last = parsed.long_description or parsed.short_description or ""
    return text[: text.index(last) + len(last)]


def _cell(docstring: str | None) -> str:
    """A docstring's first line, for a table."""
    parts = re.split(r"(`[^`]*`)", (docstring or "").partition("\n")[0])
    return "".join(x if x.startswith("`") else _escaped(x) for x in parts).replace("|", "\\|")


def _escaped(text: str) -> str:
    return re.sub(r"([$<*\\])", r"\\\1", text)


def _linked(text: str) -> str:
    text = re.sub(r"docs/([\w/-]+\.md)", r"[docs/\1](../\1)", text)
    for target, pattern in _SOURCES.items():
        text = re.sub(pattern, rf"[\g<0>](../references.md#{target})", text)
    return text


def _wrapped(text: str, indent: str = "") -> str:
    """Lines that split no code, and that begin with nothing that would start a list or a quote."""
    glued = re.sub(r"`[^`]*`| (?=[-+>#=:%]|\d+[.)])", lambda x: x[0].replace(" ", "\0"), text)
    whole = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(glued, 100, subsequent_indent=indent, **whole).replace("\0", " ")


def _fenced(language: str, text: str) -> str:
    return f"```{language}\n{text.rstrip()}\n```"


def _starred(parameter: inspect.Parameter) -> str:
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}
    return stars.get(parameter.kind, "") + parameter.name


def _value(value: Any, *, in_full: bool = False) -> str:
    """A default as it would be typed. A dataclass shows the fields that are not at theirs."""
    if not dataclasses.is_dataclass(value):
        return repr(value).replace("'", '"').replace("<factory>", "{}")
    own = [(x, getattr(value, x.name)) for x in dataclasses.fields(value)]
    changed = ", ".join(f"{x.name}={_value(now)}" for x, now in own if now != x.default)
    return f"{type(value).__name__}({changed})" if in_full else "..."


def _signature(name: str, own: list[Entry], member: Any) -> str:
    empty, parameters = inspect.Parameter.empty, _parameters(member)
    words = [x.name + ("" if x.default is empty else f"={_value(x.default)}") for x in own]
    if named := [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]:
        words.insert([each.name for each in own].index(named[0]), "*")
    if "self" in [each.name for each in parameters]:
        name = name.rpartition(".")[2]
    if len(line := f"{name}({', '.join(words)})") <= 88:
        return line
    lines = textwrap.wrap(", ".join(x.replace(" ", "\0") for x in words) + ",", 84)
    return f"{name}(\n" + "".join(f"    {x}\n" for x in lines).replace("\0", " ") + ")"


def promises() -> Iterator[str]:
    """A line for each name, argument, method and flag that a program may rely on."""
    for title, members in sections().items():
        for name, member in members.items():
            yield f"{title}.{name}"
            if _listed(_BUILT, member) is not None:
                readable = [*(each.name for each in entries(member)), *methods(member)]
                yield from (f"{title}.{name}.{each}" for each in readable)
                continue
            for place, each in enumerate(_parameters(member)):
                where = "" if each.kind == each.KEYWORD_ONLY else f"{place}: "
                if _is_promised(member, each.name):
                    yield f"{title}.{name}({where}{_shown(each)})"
            is_ours = dataclasses.is_dataclass(member) or _is_protocol(member)
            own = methods(member).keys() & vars(member) if is_ours else ()
            yield from (f"{title}.{name}.{method}" for method in own)
    for name, command in COMMANDS.items():
        # A command that takes several paths also takes one.
        for operands in (command.operands, command.operands.removesuffix("...")):
            yield f"frame-jax {name} {operands}"
        for flag in (values := command.flags()):
            yield f"frame-jax {name} --{flag}={values[flag].default}"
            for choice in getattr(values[flag].parser, "enum_values", ()):
                yield f"frame-jax {name} --{flag} {choice}"


def _listed(table: dict[str, str], member: Any) -> list[str] | None:
    """The names that a table has for a class, or None if the class is not in it."""
    for path, names in table.items():
        if functools.reduce(getattr, path.split(".")[1:], frame_jax) is member:
            return names.split()
    return None


def _is_promised(member: Any, name: str) -> bool:
    if (readable := _listed(_BUILT, member)) is not None:
        return name in readable
    return name not in (_listed(_INTERNAL, member) or ())


def _parameters(member: Any) -> list[inspect.Parameter]:
    is_error = inspect.isclass(member) and issubclass(member, Exception)
    is_built = not (is_error or _is_protocol(member))
    return [*inspect.signature(member).parameters.values()] if is_built else []


def _is_protocol(member: Any) -> bool:
    return Protocol in getattr(member, "__bases__", ())


def _shown(parameter: inspect.Parameter) -> str:
    default = parameter.default
    if default is parameter.empty:
        return parameter.name
    return f"{parameter.name}={'...' if dataclasses.is_dataclass(default) else repr(default)}"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    written = pages()
    for path in set(FOLDER.glob("*.md")) - set(written):
        path.unlink()
    for path, text in written.items():
        path.write_text(text, encoding="utf-8")
    # A line is taken out only by hand, and is then named in CHANGELOG.md: it breaks a promise.
    known = SNAPSHOT.read_text(encoding="utf-8").splitlines() if SNAPSHOT.exists() else []
    SNAPSHOT.write_text("\n".join(sorted({*known, *promises()})) + "\n", encoding="utf-8")
    sys.exit("\n".join(all_faults()) or None)
