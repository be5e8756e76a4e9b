"""The subcommands and their flags. The module that does a command's work is imported to run it."""

import functools

from frame_jax._plain.registry import Method, registered
from frame_jax.cli.command import Command, Paths, Whole, define_methods

_SEED = {"seed": (Whole(0, 0, 2**32 - 1), "The same seed gives the same result.")}
_INSIDE = "A mask that is white on the specimen; the rest is left out. Give one, or one a file."
_SPECIMEN = {"specimen": (Paths, _INSIDE)}
_BY_HAND = "With --coordinator_address:"
_CLUSTER = {
    "cluster": (False, "Join this Slurm, Open MPI or Kubernetes job."),
    "coordinator_address": (str, "HOST:PORT of process 0, to join a cluster by hand."),
    "num_processes": (Whole(None, 1), f"{_BY_HAND} how many processes there are."),
    "process_id": (Whole(None, 0), f"{_BY_HAND} which one this is, from 0. Process 0 writes."),
}
_APART = "Take each picture, and each one in a folder, as a texture of its own. --out is a folder."
_EACH = {"each": (False, _APART)}

_EFFORT = "multiscale: scales the steps and the time. 1 is the default, and 0.3 is a draft."
_FRACTIONS = (
    "multiscale: the fraction of each phase of a label image, in rising order of their values, as "
    "in 0.3,0.7; or `vary`, as in pieces of the exemplar. By default they are the exemplar's."
)
_HISTOGRAM = ("exact", "vary"), "multiscale: `vary` draws each sample's histogram afresh."
_COUNT = Whole(1, 1, 100_000), "How many. With several, new.tif becomes new_0.tif, new_1.tif, ..."
_SAMPLE = {
    "size": (str, "N or WIDTHxHEIGHT; by default the exemplar's."),
    "count": _COUNT,
    "init": (str, "A picture to start from, in place of noise. It gives the size and the layout."),
    "effort": (float, _EFFORT),
    "fractions": (str, _FRACTIONS),
    "histogram": _HISTOGRAM,
    "frozen_steps": (Whole(None, 1, 10**9), "continuous: then run so many steps, frozen."),
}
_LAYOUT = {
    "layout": (
        str,
        "A map whose greys, in rising order, choose among the exemplars or saved models. With two, "
        "the greys between them blend. It gives the default size.",
    ),
    "regions_map": (
        str,
        "A map of the one exemplar, with a colour for each texture in it. The same colours in "
        "--layout place them.",
    ),
}
_STEPS = (
    "The length of the frozen chains, which show whether the model holds its texture. By default "
    "300 sweeps of a field, or 60 steps of a continuous model; 0 for none."
)
_METHOD = "multiscale draws new maps. mixture rearranges pieces, and suits a stack of many lights."
_GUIDE = (
    "mixture: the map that the layout is drafted from. By default it is the most frontal in a "
    ".txt or .lp file of `NAME X Y Z` lights among the maps, or else the most typical."
)
_MATERIAL = {
    "size": (str, "N or WIDTHxHEIGHT; by default that of the maps."),
    "normals": (list, "The file names of the normal maps; by default found by their content."),
    "method": (("multiscale", "mixture"), _METHOD),
    "guide": (str, _GUIDE),
    "save": (str, "multiscale: keeps the model in this .npz file. Give that in place of the maps."),
    "effort": (float, _EFFORT),
}
MULTISCALE_FIT = registered(Method)["multiscale"].settings
_VOLUME = {
    "size": (str, "N or WIDTHxHEIGHTxDEPTH; by default 128. At most 512x512x512 voxels in all."),
    "xy": (Paths, "A slice with x across and y down"),
    "xz": (Paths, "A slice with x across and z down"),
    "yz": (Paths, "A slice with y across and z down"),
    "effort": (float, _EFFORT.replace("multiscale: scales", "Scales")),
    "fractions": (str, _FRACTIONS.replace("multiscale: the", "The")),
    "histogram": (_HISTOGRAM[0], _HISTOGRAM[1].removeprefix("multiscale: ")),
    "known": (str, "A volume whose voxels are kept, except where --mask is white."),
    "mask": (str, "With --known: white, or not 0, where to fill; by default its gaps."),
    "voxel_size": (str, "N or XxYxZ, and a unit, such as 0.5um. Slices are resampled to it."),
    "preview": (str, "A picture to write, of three cuts through the middle."),
    "save": (str, "A .npz file to keep the model in, which can then stand for the slices."),
    "count": _COUNT,
    "slices": (Whole(8, 1), "How many slices of each plane of a real volume to learn from."),
    **_SPECIMEN,
    **{name: (kind, text[0].upper() + text[1:]) for name, (kind, text) in MULTISCALE_FIT.items()},
}
_MEASURE = {
    "exemplar": (Paths, "A picture or a volume to hold the others against. It may be repeated."),
    "plot": (str, "Where to write a PNG of the measures, with those of --exemplar dashed."),
    "lags": (32, "The longest line, in voxels. It stops short of a file's shortest side."),
    "boundary": (("valid", "wrap"), "`wrap` takes each FILE as periodic, but never an exemplar."),
    "phases": (8, "The most values that a file may have."),
}
_SOURCE = {
    "model": (str, "A model to paint with."),
    "exemplar": (Paths, "Another picture to learn from, in place of the image; may be repeated."),
}
_EXTEND = {
    "size": (str, "Of the result: N or WIDTHxHEIGHT."),
    "sides": (list, "Some of left, right, top and bottom, with commas; by default all."),
}
_ENLARGE = {
    "exemplar": (Paths, "A picture of the texture at the scale of the result; may be repeated."),
    "model": (str, "A conditional pyramid, in place of the exemplar."),
    "factor": (("4", "2", "8", "16"), "How many times as wide and as high the result is."),
}
_MASK = {"mask": (str, "White, or coloured, where to fill; by default the pixels with no data.")}
_BORDER = "The pixels that may change at each edge; by default a tenth of the shorter side."
_TILE = {"border": (Whole(None, 1), _BORDER), **_EACH}
_CLASSIFIERS = "scattering", "lbp", "lbp_invariant", "textons", "frame", "likelihood"
_CLASSIFY = {
    "method": (_CLASSIFIERS, "The classifier."),
    "save": (str, "Where to save the classifier, with or without IMAGE. It can be a TRAIN_DIR."),
    **_SPECIMEN,
}
_INDEX = {"index": (str, "A file that keeps the folder's descriptors. It is made, or updated.")}
_SEGMENT = {
    "regions": (int, "How many regions; by default as many as are clearly different."),
    "examples": (
        list,
        "A patch of each texture, with commas or the flag between. Labels are in order.",
    ),
    "smoothness": (1.0, "More gives shorter borders."),
    "overlay": (str, "Where to write the image with its regions tinted and outlined."),
}
_DEFECTS = {
    "good": (Paths, "A good picture or a folder, and may be repeated; or a detector from --save."),
    "false_alarms": (0.05, "The fraction of good pictures that may be called defective."),
    "save": (str, "Where to save the detector. With this, IMAGE and --out may be left out."),
    **_SPECIMEN,
}
_SHAPE = {
    "focal_length": (float, "In pixels, for a perspective view. Isotropy is then not needed."),
    "rectified": (str, "Where to write the plane as seen from the front."),
    "figure": (str, "Where to write a PNG of the image with the plane's normal drawn on it."),
    "normals": (str, "For a curved surface: where to write its normal map. It needs --frontal."),
    "frontal": (str, "A patch of the texture as seen from the front, at the image's scale."),
}
_PAINTERS = functools.partial(define_methods, suits=lambda name: name != "conditional")
_ENLARGERS = functools.partial(define_methods, suits=lambda name: name == "conditional")
_PAINT = _SOURCE, _SPECIMEN, _PAINTERS, _SEED
_DRAW = _SAMPLE, _SEED, _CLUSTER

COMMANDS = {
    "synth": Command(
        "Learns a texture from pictures of it, and draws new ones.",
        "EXEMPLAR... --out FILE",
        (functools.partial(define_methods, classic=True), _SPECIMEN, *_DRAW, _LAYOUT, _EACH),
    ),
    "fit": Command(
        "Learns a model from pictures of a texture.",
        "EXEMPLAR... --out MODEL.npz",
        (define_methods, _SPECIMEN, _SEED, _CLUSTER),
    ),
    "sample": Command("Draws new pictures from a model.", "MODEL --out FILE", _DRAW),
    "explain": Command(
        "Draws a model's features, potentials and convergence, a sample, and whether it holds.",
        "MODEL --out FIGURE.png",
        (_SEED, {"steps": (int, _STEPS)}),
    ),
    "material": Command(
        "Draws a material's registered maps anew, together, from the maps or their saved model.",
        "MAP... --out DIR",
        (_MATERIAL, _SPECIMEN, _SEED, _CLUSTER),
    ),
    "volume": Command(
        "Draws periodic volumes from slices, from a real volume, or from a saved model.",
        "[SLICE...] --out FILE",
        (_VOLUME, _SEED, _CLUSTER),
        axes=3,
    ),
    "measure": Command(
        "Prints the phase fractions, correlations, interfaces and percolation of label images.",
        "FILE...",
        (_MEASURE, _SPECIMEN),
    ),
    "inpaint": Command(
        "Fills an image where a mask is white, or where it has no data.",
        "IMAGE --out FILE",
        (_MASK, *_PAINT),
    ),
    "tile": Command(
        "Repaints a photograph's edges so that it tiles.",
        "IMAGE... --out FILE",
        (_TILE, *_PAINT),
        run="inpaint:tile",
    ),
    "extend": Command(
        "Continues a photograph to a larger size.",
        "IMAGE --size WIDTHxHEIGHT --out FILE",
        (_EXTEND, *_PAINT),
        run="inpaint:extend",
    ),
    "enlarge": Command(
        "Enlarges a small picture, and gives it the fine detail of an exemplar.",
        "IMAGE --out FILE",
        (_ENLARGE, _SPECIMEN, _ENLARGERS, _SEED),
        run="inpaint:enlarge",
    ),
    "classify": Command(
        "Names each image's texture, having learnt from one subfolder a class.",
        "TRAIN_DIR IMAGE...",
        (_CLASSIFY, _SEED),
        instead="save",
    ),
    "search": Command(
        "Ranks a folder's pictures by likeness to the query.",
        "QUERY DIR",
        (_INDEX, _SPECIMEN),
        run="classify:search",
    ),
    "segment": Command(
        "Divides an image into regions of one texture each.",
        "IMAGE --out LABELS.png",
        (_SEGMENT, _SPECIMEN),
    ),
    "defects": Command(
        "Scores each pixel by how unlike the good pictures it is.",
        "IMAGE... --good PATH --out DIR",
        (_DEFECTS, _SEED),
        instead="save",
    ),
    "shape": Command(
        "Prints the slant and the tilt of a textured plane, in degrees.",
        "IMAGE",
        (_SHAPE, _SPECIMEN),
    ),
    "study": Command("Runs one of the studies. Without a name, it lists them.", "[NAME]"),
}
