"""The methods that come with the package. Each is imported only when a command uses it."""

from frame_jax._plain.registry import Method, register

CHECKPOINT = {"checkpoint": (str, "a file that keeps the progress, and resumes it if it exists.")}
# For each module that has `fit` and `Options`, its flags.
_MODELS: dict[str, dict] = {
    "multiscale": {
        "octaves": (
            int,
            "the most octaves, from 1 to 8; by default all that the exemplar supports.",
        ),
        "remove_lighting": (False, "first take a gradient or a vignette out of the exemplar."),
        "phases": (8, "up to this many values are categories with no order; from 0 to 16."),
        "kinds": (
            list,
            "auto, linear, heavy_tailed or category, for all channels or, with commas, each.",
        ),
        "boundary": (("valid", "wrap"), "wrap says that the exemplar is periodic."),
    },
    "frame": {
        "levels": (int, "the number of levels; by default 8."),
        "filters": (int, "how many to pursue; by default until the histograms match, at most 8."),
        "whiten": (True, "tune one filter to the exemplar. --nowhiten has none."),
        **CHECKPOINT,
    },
    "nested": {
        "levels": (int, "the number of levels; by default 8."),
        "selectors": (list, "some of pairs, triples, bp5, bp9 and stars; by default pairs,stars."),
        "clahe": (False, "first equalise the exemplar's local contrast."),
        **CHECKPOINT,
    },
    "continuous": {
        "steps": (int, "the learning steps; by default 200."),
        "penalty": (1.0, "scales the pooled terms, which hold a frozen chain in its phase."),
        "filter_rate": (0.0, "if above 0, the filters go on learning by gradient; try 0.03."),
        **CHECKPOINT,
    },
    "conditional": {
        "octaves": (int, "from 1 to 5; by default 3, and more for a large exemplar."),
        "steps": (int, "the most learning steps at each octave; by default 3000."),
        "teacher": (True, "learn the coarse octaves from a multiscale sample too."),
        **CHECKPOINT,
    },
    "mixture": {
        "form": (("gaussian", "discrete", "bernoulli"), "the distribution of each value."),
        "joint": (
            True,
            "one mixture for all the bands. --nojoint gives the paper's separate ones.",
        ),
        "pieces": (bool, "sample from pieces of the exemplar; by default if Gaussian and joint."),
        "window": (int, "the side of the window; by default 21."),
        "components": (int, "the number of components; by default 40, or 384 with pieces."),
        "levels": (int, "those of a discrete or a Bernoulli form."),
        **CHECKPOINT,
    },
}
_CLASSIC: dict[str, dict] = {
    "heeger_bergen": {"orientations": (4, "the orientations of the pyramid.")},
    "de_bonet": {"threshold": (0.05, "how unlike two parent structures may be.")},
    "efros_leung": {
        "window": (int, "the side of the window; by default 11."),
        "weighting": (("gaussian", "uniform"), "of the window's pixels."),
    },
    "quilt": {"patch": (int, "its side; by default a third of the exemplar's, at most 128.")},
}
for _name, _flags in _MODELS.items():
    _fit, _options = (f"frame_jax.{_name}:{each}" for each in ("fit", "Options"))
    register(_name, Method(fit=_fit, options=_options, settings=_flags))
for _name, _flags in _CLASSIC.items():
    register(_name, Method(fit=f"frame_jax.classic:{_name}", settings=_flags))
