"""What a multiscale model stores. The field names are those of the model file."""

import itertools

import jax
import numpy as np
from jaxtyping import Array, Float

from frame_jax._base import InputError, check_arrays, check_ranges, pytree, static
from frame_jax._signal.images import as_shape
from frame_jax._signal.pictures import Metadata
from frame_jax.multiscale.values.increments import Increments
from frame_jax.multiscale.values.kinds import Category, HeavyTailed, Kinds, nearest, widths

WINDOW = 8
MOST_OCTAVES = 8
# This many windows are enough to learn an octave from, and to measure a sample.
MOST_WINDOWS, MOST_MEASURED = 32768, 16384
# For the planes xy, xz and yz of a volume: the axis across the slices, then their rows and columns.
PLANES = (0, 1, 2), (1, 0, 2), (2, 0, 1)
WAVES, RIDGE_ANGLES, PATTERNS = 64, 56, 512
# Quantiles are kept at evenly spaced log-odds up to this, so that many of them lie in the tails.
MOST_LOG_ODDS, KNOTS = 9.0, 97
# What an error calls the model.
_NAME = "multiscale model"


@pytree
class Octave:
    """Statistics of the 8x8 windows of one pyramid level, in the model's colour components.

    A window is flattened to `size = 8 * 8 * components` numbers. Textons and filters apply to
    windows less their mean.

    Attributes:
        mean: The mean window.
        basis: The eigenvectors of the windows' covariance, as columns, strongest first.
        variances: The eigenvalues of that covariance.
        textons: The mean of each cluster of windows.
        shares: The probability of each texton. A texton with a probability of 0 is unused.
        spreads: The mean squared distance from each texton to its windows.
        filters: The learnt filters, as rows. A filter's response is its dot product with a window.
        quantiles: The histogram of each filter's response, as quantiles at log-odds -9 to 9.
        statistics: The further statistics that were given to `fit`, with their targets, or None.
    """

    mean: Float[Array, " size"]
    basis: Float[Array, "size size"]
    variances: Float[Array, " size"]
    textons: Float[Array, "textons size"]
    shares: Float[Array, " textons"]
    spreads: Float[Array, " textons"]
    filters: Float[Array, "filters size"]
    quantiles: Float[Array, "filters knots"]
    statistics: tuple | None = None


@pytree
class Crossing:
    """A sparse phase, such as a river's sand, whose clusters cross the exemplar.

    Attributes:
        strengths: At each octave, the usual share of the phase in a pixel of a channel.
        area: The number of pixels in one channel.
        phase: The phase's place in `Phases.values`.
        axis: 0 if it crosses from top to bottom, and 1 if from left to right.
    """

    strengths: Float[Array, " 8"]
    area: Float[Array, ""]
    phase: int = static()
    axis: int = static()


@pytree
class Phases:
    """The categories of a label image, from the most common down.

    Attributes:
        values: The pixel value that stands for each phase.
        codes: The components that stand for each phase. They are the corners of a simplex, so that
            no phase lies between two others.
        contacts: For the planes xy, xz and yz, and for steps down and across: the fraction of the
            pairs of neighbours that has each two phases.
        specks: For each phase, the fraction of all pixels that have it while none of their
            neighbours do.
        deviations: A square root of the covariance of the fractions of pieces of the exemplar,
            scaled to pieces of one pixel.
        integral_range: The area `a` at which that covariance is `a / (a + area)` of a pixel's.
        patterns: For each plane and each phase, the histogram of its patterns of 3x3 sites. With
            None, a sample keeps its own patterns, apart from its fractions and its interfaces.
        crossing: The channels that cross the exemplar, or None.
        grain_width: If the most common phase is closed grains, their mean width, or else None.
    """

    values: Float[Array, "colours channels"]
    codes: Float[Array, "colours components"]
    contacts: Float[Array, "3 2 colours colours"]
    specks: Float[Array, " colours"]
    deviations: Float[Array, "colours colours"]
    integral_range: Float[Array, ""]
    patterns: Float[Array, "3 colours 512"] | None = None
    crossing: Crossing | None = None
    grain_width: Float[Array, ""] | None = None


@pytree
class Tone:
    """Statistics of single pixels. Its arrays are in the coordinates of the channels' `kinds`.

    Attributes:
        mean: The mean pixel.
        analysis: The matrix that takes a pixel minus the mean to the components that the octaves
            describe.
        synthesis: The matrix that takes components back to a pixel minus the mean.
        quantiles: Each channel's values at evenly spaced ranks.
        palette: Typical colours of the exemplar or, if it is `discrete`, all its colours.
        shares: The fraction of the pixels nearest to each colour.
        radii: How far those pixels lie from each colour, in the space of the components.
        discrete: Whether the exemplar is a label image.
        phases: The statistics of the phases if the exemplar's values are categories, or else None.
        kinds: For each channel, the transform of a heavy tail, the labels of a category, or None if
            it is its own coordinate. None stands for None at every channel.
    """

    mean: Float[Array, " channels"]
    analysis: Float[Array, "channels components"]
    synthesis: Float[Array, "components channels"]
    quantiles: Float[Array, "channels knots"]
    palette: Float[Array, "colours channels"]
    shares: Float[Array, " colours"]
    radii: Float[Array, " colours"]
    discrete: bool = static()
    phases: Phases | None = None
    kinds: Kinds = None

    def ends(self) -> np.ndarray:
        """The lowest and the highest value of each channel, as two rows."""
        own = jax.device_get(self)
        rows = nearest(own.kinds, own.palette if own.discrete else own.quantiles.T)
        ends = np.stack([rows.min(axis=0), rows.max(axis=0)], axis=1)
        kinds = own.kinds or [None] * len(ends)
        return np.transpose([x.ends if x else y for x, y in zip(kinds, ends, strict=True)])


@pytree
class LongRange:
    """The exemplar's lattice and lines, in the first component. Zeros or None stand for none.

    Attributes:
        basis: The two basic frequencies of the lattice, as rows, in cycles per pixel down and
            across.
        harmonics: Each wave's frequency, as whole multiples of those two.
        amplitudes: At each octave, the real and imaginary parts of each wave's Fourier coefficient.
        explained: At each octave, the fraction of the variance that the waves hold.
        lines: At each octave, the fraction of the power of the steps between rows that runs along
            whole rows, and likewise for columns.
        ridges: At each octave, the quantiles of a long, narrow filter's response at each angle.
    """

    basis: Float[Array, "2 2"]
    harmonics: Float[Array, "waves 2"]
    amplitudes: Float[Array, "8 waves 2"]
    explained: Float[Array, " 8"]
    lines: Float[Array, "8 2"]
    ridges: Float[Array, "8 56 97"] | None = None


@pytree
class Model:
    """A texture as statistics at each octave of a pyramid.

    Attributes:
        octaves: The statistics of the windows at each level of the pyramid, finest first.
        tone: The statistics of single pixels.
        dtype: The name of the type in which the exemplar was stored, such as `"uint8"`.
        shape: The exemplar's `(height, width)`.
        metadata: The metadata of the exemplar's file, to pass to `fj.write_image`, or None.
        long_range: The statistics of the exemplar's lattice and straight lines. With None, samples
            are not held to these.
        planes: In a model from `fit_planes`, the octaves of the planes xz and yz; `octaves` then
            describes xy alone. With None, `octaves` serves all three planes.
        increments: The spectrum and the structure functions of a field, or else None.
    """

    octaves: tuple[Octave, ...]
    tone: Tone
    dtype: str = static()
    shape: tuple[int, int] = static()
    metadata: Metadata | None = static(default=None)
    long_range: LongRange | None = None
    planes: tuple[tuple[Octave, ...], ...] | None = None
    increments: Increments | None = None

    @property
    def phases(self) -> Phases | None:
        """The categories of a label image, or None."""
        return self.tone.phases

    @property
    def channels(self) -> int:
        """The number of channels of a sample."""
        return len(self.tone.kinds) if self.tone.kinds else self.tone.mean.shape[-1]

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kind of each channel: `"linear"`, `"heavy_tailed"` or `"category"`."""
        plain = "linear" if self.phases is None else "category"
        return tuple(x.name if x else plain for x in self.tone.kinds or [None] * self.channels)

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest value that a sample can hold."""
        values = self.tone.ends()
        return float(values.min()), float(values.max())

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together, as in a damaged file."""
        as_shape(self.shape)
        depths = ("uint8", "uint16", "int8", "int16", "float32")
        _require(self.dtype in depths, "bit depth is unknown")
        _require(
            isinstance(self.tone, Tone)
            and isinstance(self.tone.discrete, bool)
            and isinstance(self.octaves, tuple)
            and isinstance(self.long_range, LongRange | None)
            and isinstance(self.phases, Phases | None)
            and 1 <= len(self.octaves) <= MOST_OCTAVES
            and (self.planes is None or [*map(len, self.planes)] == [len(self.octaves)] * 2),
            "parts are missing",
        )
        octaves = [*itertools.chain(self.octaves, *self.planes or ())]
        _require(all(isinstance(octave, Octave) for octave in octaves), "parts are missing")
        sizes = check_arrays(_NAME, self.tone)
        check_arrays(_NAME, *octaves, size=WINDOW**2 * sizes["components"])
        self._validate_values(sizes["channels"])
        if (phases := self.phases) is not None:
            check_arrays(_NAME, phases, **sizes)
            _require(sizes["colours"] == sizes["components"] + 1, "phases do not fit its colours")
            check_ranges(
                _NAME,
                codes=(np.append(phases.codes, phases.deviations), -1e6, 1e6),
                contacts=(np.append(phases.contacts, phases.specks), 0, 1),
                integral_range=(phases.integral_range, 0, 1e12),
                patterns=(0 if phases.patterns is None else phases.patterns, 0, 1),
                grains=(1 if phases.grain_width is None else phases.grain_width, 1, 1e12),
            )
            if (crossing := phases.crossing) is not None:
                check_arrays(_NAME, crossing)
                check_ranges(
                    _NAME,
                    channels=(np.append(crossing.strengths, crossing.area), 1e-6, 1e12),
                    phase=(crossing.phase, 0, sizes["components"]),
                    axis=(crossing.axis, 0, 1),
                )
        parts: list[Tone | Octave] = [self.tone, *octaves]
        for part in parts:
            shares = np.asarray(part.shares)
            _require(shares.min() >= 0 and abs(shares.sum() - 1) < 1e-3, "shares do not sum to 1")
            _require((np.diff(np.asarray(part.quantiles)) >= 0).all(), "quantiles are out of order")
        tone = jax.device_get(self.tone)
        # Components have a variance of about 1, however large the pixels' values are.
        typical = (np.median(tone.quantiles, axis=1) - tone.mean).astype(float) @ tone.analysis
        check_ranges(
            _NAME,
            radii=(tone.radii, 0, np.inf),
            colours=(np.append(typical, tone.synthesis.astype(float) @ tone.analysis), -1e6, 1e6),
        )
        if (structure := self.long_range) is not None:
            check_arrays(_NAME, structure)
            check_ranges(
                _NAME,
                waves=(np.append(structure.basis, structure.amplitudes), -1e3, 1e3),
                ridges=(0 if structure.ridges is None else structure.ridges, -1e6, 1e6),
                harmonics=(structure.harmonics, -1e3, 1e3),
                fractions=(np.append(structure.lines, structure.explained), 0, 1),
            )
        for octave in octaves:
            check_ranges(
                _NAME,
                windows=(np.vstack([octave.mean, octave.textons, octave.filters]), -1e6, 1e6),
                basis=(octave.basis, -1.01, 1.01),
                variances=(octave.variances, 0, 1e12),
                spreads=(octave.spreads, 1e-12, 1e12),
                quantiles=(octave.quantiles, -1e9, 1e9),
            )

    def _validate_values(self, coordinates: int) -> None:
        for kind in filter(None, self.tone.kinds or ()):
            _require(isinstance(kind, HeavyTailed | Category), "parts are missing")
            check_arrays(_NAME, kind)
            _require(getattr(kind, "scale", 1) > 0 and np.diff(kind.ends) > 0, "kinds are empty")
        needed = sum(widths(self.tone.kinds or [None] * coordinates))
        _require(needed == coordinates, "kinds differ")
        if (own := self.increments) is not None:
            check_arrays(_NAME, own, coordinates=coordinates, factors=coordinates + 1)
            check_ranges(_NAME, units=(own.units, 1e-37, np.inf))


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise InputError(f"the multiscale model's {fault}; fit it again.")
