"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DEFAULT_MODEL = "et-2ce"

Model = Annotated[str, Option("--model", metavar="M", help="A ready-made model, or a TOML file.")]
FitModel = Annotated[
    str | None,
    Option(
        "--model", metavar="M", help="A ready-made model, or a TOML file; et-2ce, or a mock's own."
    ),
]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="The folder to write.")]
OutFile = Annotated[
    Path, Option("--out", metavar="FILE", help="The table to write; its extension sets the format.")
]
FitFolder = Annotated[Path, Argument(metavar="DIR", help="A folder that fit wrote.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip report.html.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed repeats the run.")]
FreshSeed = Annotated[
    int | None,
    Option(
        "--seed", metavar="S", help="Repeats a mock. By default a fresh one is drawn and printed."
    ),
]

Inputs = Annotated[
    list[Path],
    Argument(metavar="INPUT...", help="Event tables, per-event files, or folders of them."),
]
OptionalInputs = Annotated[
    list[Path] | None,
    Argument(metavar="[INPUT]...", help="Event tables, per-event files, or folders of them."),
]
Hosts = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Events with host redshifts, alone or beside INPUT; repeatable."),
]
RedshiftFrame = Annotated[
    str | None, Option(metavar="helio|cmb", help="For host redshifts whose heading does not say.")
]
HostSamples = Annotated[
    Path | None,
    Option(metavar="DIR", help="Posterior samples that give those events' distances, by name."),
]
Population = Annotated[
    str | None,
    Option(metavar="P", help="Label every event as P; or, if they have labels, take only P."),
]
Sky = Annotated[
    Path | None,
    Option(metavar="DIR", help="Sky maps or samples, joined to the table by event name."),
]
Column = Annotated[
    list[str] | None,
    Option(metavar="ROLE=NAME ...", help="Say which column holds what; ROLE=none does without."),
]
MassFrame = Annotated[
    str | None, Option(metavar="source|detector", help="For masses whose headings do not say.")
]
Angles = Annotated[
    str | None, Option(metavar="deg|rad|hours", help="For angles whose headings do not say.")
]
DistanceUnit = Annotated[
    str | None, Option(metavar="Mpc|Gpc", help="For distances whose headings do not say.")
]
Analysis = Annotated[
    str | None, Option(metavar="LABEL", help="Which analysis or sheet, in files with several.")
]
MaxDropped = Annotated[
    float | None, Option(metavar="FRACTION", help="Allow this share of unusable rows, not 0.05.")
]

MeasuredPositions = Annotated[
    bool, Option("--measured-positions", help="The positions are best fits: use their errors.")
]
Catalogue = Annotated[
    Path | None,
    Option(metavar="FILE", help="Your own isotropic sources, or detections with SNRs and errors."),
]
CatalogueYears = Annotated[
    float | None, Option(metavar="T", help="The observing time that its rows stand for.")
]

Covariance = Annotated[
    str, Option(metavar="auto|analytic|empirical", help="Empirical holds for any exposure.")
]
Nside = Annotated[int | None, Option(metavar="N", help="Use the paper's HEALPix estimators.")]
Weights = Annotated[
    str, Option(metavar="paper|optimal", help="Optimal weights are learned from the events.")
]
Estimators = Annotated[
    str | None, Option(metavar="A,B", help="Use only these, as in count,bns:chirp_mass.")
]
Kinematics = Annotated[
    str | None,
    Option(metavar="paper|full", help="Full has events arrive faster from ahead, as real ones do."),
]
Cuts = Annotated[
    list[str] | None,
    Option(
        "--cut", metavar="CUT", help='Such as "chirp_mass>20", "bns:snr>12" or "far<1"; repeatable.'
    ),
]
Shells = Annotated[
    int | None, Option(metavar="N", help="Compare the velocity in N shells of distance.")
]
Mask = Annotated[
    list[str] | None,
    Option(
        metavar="FILE[:COLUMN]", help="A HEALPix map in which 0 is masked, or a disc RA,DEC,RADIUS."
    ),
]
GalacticCut = Annotated[
    float | None, Option(metavar="DEG", help="Mask this far from the Galactic plane.")
]
AlphaPrior = Annotated[
    str, Option(metavar="population|catalogue", help="From the model, or from the events' SNRs.")
]
PriorDirection = Annotated[
    tuple[float, float] | None,
    Option(metavar="RA DEC|cmb", help="Take the direction as known, in degrees."),
]
DirectionSd = Annotated[
    float | None, Option(metavar="DEG", help="The known direction's uncertainty on each axis.")
]
KnownDirection = Annotated[
    bool, Option("--known-direction", help="Fix the fitted direction at the true one.")
]
Draws = Annotated[int, Option(metavar="N", help="Draws in each of four chains.")]
Warmup = Annotated[int, Option(metavar="N", help="Steps of adaptation before them.")]
AlphaSigma = Annotated[
    float | None,
    Option(metavar="X", help="Independent alpha priors of this relative width; 0 fixes them."),
]
MaxBeta = Annotated[
    float | None, Option(metavar="B", help="The prior's largest v/c; 0.05 in ready-made models.")
]
SpeedPrior = Annotated[
    str | None, Option(metavar="uniform|log-uniform", help="The shape of the prior on v/c.")
]
FitIntrinsic = Annotated[
    bool, Option("--intrinsic", help="Fit a density dipole beside the velocity.")
]
IntrinsicOnly = Annotated[
    bool,
    Option("--intrinsic-only", help="Fit a density dipole of any size, at the CMB's velocity."),
]
FitCalibration = Annotated[
    bool, Option("--calibration", help="Fit the shift from calibration errors; it needs times.")
]

Years = Annotated[float | None, Option(metavar="Y", help="Years of observing; 1 by default.")]
Events = Annotated[
    list[str] | None, Option(metavar="POP=N ...", help="Detections, instead of years.")
]
Velocity = Annotated[
    str, Option(metavar="NAME|BETA", help="The truth: a hypothesis's name, or v/c.")
]
Direction = Annotated[
    tuple[float, float] | None,
    Option(metavar="RA DEC|cmb", help="The true apex in degrees; the CMB's by default."),
]
InjectIntrinsic = Annotated[
    float | None, Option(metavar="D", help="Inject a density dipole of this amplitude.")
]
IntrinsicDirection = Annotated[
    tuple[float, float] | None,
    Option(metavar="RA DEC|cmb", help="Its direction; the velocity's by default."),
]

Processes = Annotated[
    int | None, Option("--workers", metavar="N", help="Local processes; all cores by default.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Checkpoint = Annotated[
    Path | None, Option(metavar="DIR", help="Keep progress here, not in the cache folder.")
]
