"""What every study shares: flags, the time cap, progress, and PNG and JSON output.

A study is a module with three functions and no global flags:

    def measure(settings: Settings, clock: Clock) -> Numbers: ...
    def draw(numbers: Numbers) -> dict[str, Figure]: ...
    def summarise(numbers: Numbers) -> list[str]: ...

    STUDY = Study("name", __doc__, measure, draw, summarise)
    run = STUDY.run  # run(Settings(quick=True)) -> Results

    if __name__ == "__main__":
        STUDY.main()
"""

from . import cluster, files
from .clock import Clock, OutOfTimeError
from .figures import panels, plot_band, show, show_picture
from .results import Numbers, Results, spread
from .runner import Study
from .seeds import together
from .settings import Settings, check_choice, flag
from .textures import note, photograph, read_textures, shrink, size_of

__all__ = [
    "Clock",
    "Numbers",
    "OutOfTimeError",
    "Results",
    "Settings",
    "Study",
    "check_choice",
    "cluster",
    "files",
    "flag",
    "note",
    "panels",
    "photograph",
    "plot_band",
    "read_textures",
    "show",
    "show_picture",
    "shrink",
    "size_of",
    "spread",
    "together",
]
