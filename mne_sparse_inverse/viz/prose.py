"""A methods paragraph, made from what ran."""

from collections import Counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..results.record import Record

POPESCU = (
    "Popescu, Blunt and Chan, 2010, “MEG source localization using the source affine "
    "image reconstruction (SAFFIRE) algorithm”"
)
SORRENTINO = (
    "Sorrentino, Pascarella, Campi and Piana, 2008, “A comparative analysis of "
    "algorithms for the magnetoencephalography inverse problem”"
)
PAPERS = {
    "saffire": POPESCU,
    "focuss": "Gorodnitsky, George and Rao, 1995, “Neuromagnetic source imaging with "
    f"FOCUSS: a recursive weighted minimum norm algorithm”; as in {POPESCU}",
    "controlled_support": "Nagarajan, Portniaguine, Hwang, Johnson and Sekihara, 2006, "
    "“Controlled support MEG imaging”",
    "l1_loc": "Chang, Ahlfors and Lin, 2013, “Sparse current source estimation for MEG "
    "using loose orientation constraints”",
    "eigenspace_beamformer": "Sekihara, Nagarajan, Poeppel, Marantz and Miyashita, "
    "2001, “Reconstructing spatio-temporal activities of neural sources using an MEG "
    f"vector beamformer technique”; as in {SORRENTINO}",
    "rap_music": "Mosher and Leahy, 1999, “Source localization using recursively "
    f"applied and projected (RAP) MUSIC”; as in {SORRENTINO}",
    "particle_filter": SORRENTINO,
    "factor_scan": "Zumer, Attias, Sekihara and Nagarajan, 2006, “Two probabilistic "
    "algorithms for MEG/EEG source reconstruction”",
}
MNE = "Gramfort et al., 2013, “MEG and EEG data analysis with MNE-Python”"
# What the record says about the inputs, by its key.
ABOUT = {
    "montage": "Electrode positions were taken from {}.",
    "filter": "The data were filtered to {}.",
    "left out": "The channels {} were left out.",
    "bridged": "Bridged electrodes ({}) counted as one each.",
    "effect": "The data were {}, from a regression over the trials.",
    "difference": "The data were the difference {}.",
    "weights": "Trials were weighted by the inverse of their whitened power, which "
    "left an effective {} of their number.",
}
METHODS = {
    "dipole_search": "a search for equivalent current dipoles",
    "patch_search": "a search for connected patches of cortex",
    "saffire": "SAFFIRE",
    "focuss": "FOCUSS",
    "controlled_support": "controlled support imaging",
    "l1_loc": "ℓ1LOC",
    "eigenspace_beamformer": "an eigenspace beamformer",
    "rap_music": "RAP-MUSIC",
    "particle_filter": "a particle filter",
    "factor_scan": "a factor model's likelihood scan",
}
NICHOLS = (
    "Nichols and Holmes, 2002, “Nonparametric permutation tests for functional "
    "neuroimaging: a primer with examples”"
)
P_METHODS = {
    "signs": "P-values came from the maximum statistic under flipped signs "
    f"({NICHOLS}).",
    "permutations": "P-values came from the maximum statistic under permuted labels "
    f"({NICHOLS}).",
    "fitted tail": "There were no trials to resample, so p-values came from a fitted "
    "tail, and are approximate.",
}
CHANNELS = {"mag": "magnetometers", "grad": "gradiometers", "eeg": "EEG electrodes"}
SPACES = {"surface": "on the cortex", "mixed": "on the cortex and in a volume"}
ORIGINS = {"noise_cov": "a given covariance"}


def methods_paragraph(record: "Record", more: list[str] | None = None) -> str:
    """Describe the analysis as a paper would; a study's, with its own sentences."""
    space = record.space
    ours, theirs = (
        f" {record.versions.get(name, '')}".rstrip()
        for name in ("mne-sparse-inverse", "mne")
    )
    where = SPACES.get(space.kind, "in a volume")
    head = {None: "", "fsaverage": " of the fsaverage template"}.get(
        space.subject, f" of subject {space.subject}"
    )
    model = record.about.get("head model")
    sentences = [
        f"Sources were localized with mne-sparse-inverse{ours} and MNE-Python{theirs} "
        f"({MNE}), from {_data(record)}.",
        *_preparation(record),
        *[f"The head model was {model}."] * bool(model),
        f"The source space had {len(space.positions):,} points {where}{head}.",
        *(_analysis(record) if more is None else more),
    ]
    return " ".join(sentences)


def _data(record: "Record") -> str:
    if record.members:
        counts = [len(member.data.ch_names) for member in record.members]
        span = " to ".join(map(str, sorted({min(counts), max(counts)})))
        return f"{len(counts)} people with {span} channels"
    kinds = Counter(record.data.get_channel_types())
    channels = ", ".join(
        f"{n} {CHANNELS.get(kind, f'{kind} channels')}" for kind, n in kinds.items()
    )
    return f"{channels}, of rank {sum(record.options['rank'].values())}"


def _preparation(record: "Record") -> list[str]:
    sentences = []
    if record.corrected:
        sentences.append(
            f"The mean of {span_text(*record.corrected)} was subtracted as a baseline."
        )
    if count := record.diagnostics.get("n_components_removed"):
        sentences.append(
            f"ICA had removed {count} components, and the gain was cleaned alike."
        )
    if record.diagnostics.get("n_regressors"):
        sentences.append(
            "The EOG had been regressed out, and its weights were projected out of the "
            "data, the gain and the noise."
        )
    return sentences + [
        text.format(record.about[key])
        for key, text in ABOUT.items()
        if key in record.about
    ]


def span_text(start: float, stop: float) -> str:
    """Give two times to the millisecond, or more finely if they are that close."""
    if start == stop:
        return f"{round(1e3 * start, 2) + 0:,g} ms"
    digits = 0 if stop - start > 0.02 else 1 if stop - start > 0.002 else 2
    return (
        f"{round(1e3 * start, digits) + 0:,g} to {round(1e3 * stop, digits) + 0:,g} ms"
    )


def region_sentences(record: "Record") -> list[str]:
    """Say that the sources are regions, if so."""
    if not record.diagnostics.get("regions"):
        return []
    return [
        "Each dipole stood for a region amid diffuse activity, which held an estimated "
        f"{record.diffuse:.0f}% of the response's power. The response's components "
        "were fitted one by one, and sources whose confidence regions overlapped were "
        "merged."
    ]


def p_value_sentences(record: "Record") -> list[str]:
    """Say how the sources' p-values were found."""
    if record.p_method is None:
        return []
    sentences = [P_METHODS[record.p_method]]
    if "cannot test at" in record.notes.get("untested", ""):
        sentences.append(
            "The data were too few for that rate, so the sources that beat every "
            "replicate were reported, with the lowest possible p-value."
        )
    return sentences


def _analysis(record: "Record") -> list[str]:
    options, origin = (
        record.options,
        ORIGINS.get(record.noise_origin, record.noise_origin),
    )
    window = span_text(options["tmin"], options["tmax"])
    rate = options.get("false_alarm")
    if "component" in record.diagnostics:
        return [
            "The map of each independent component was fitted with equivalent current "
            "dipoles by least squares, weighing the channels of one type alike."
        ]
    if record.members:
        return [
            f"The samples from {window} were explained by dipoles whose places all "
            "people shared in MNI space. Each person kept their own head model, noise, "
            "orientations and time courses. People were the random unit of a "
            f"sign-flipping test, at a false-alarm rate of {rate:g}, corrected for the "
            "search over places and times.",
            *p_value_sentences(record),
            *region_sentences(record),
            *guidance_sentences(options),
        ]
    if "fmin" in options:
        band = f"{options['fmin']:g} to {options['fmax']:g} Hz in {window}"
        if record.diagnostics["phase_locked"]:
            return [
                f"Dipoles were fitted to the average's spectrum at {band}, "
                f"with {origin} as the noise, at a false-alarm rate near {rate:g}.",
                *p_value_sentences(record),
            ]
        return [
            f"Beamformer power at {band} was compared with {origin}, over "
            f"{record.diagnostics['n_segments']} segments, by a permutation test of "
            f"the largest change at a level of {rate:g}. A dipole was fitted to the "
            "spatial pattern of each significant change.",
            *p_value_sentences(record),
        ]
    paper = f" ({PAPERS[record.method]})" if record.method in PAPERS else ""
    sentences = [
        f"The samples from {window} were explained by {METHODS[record.method]}{paper}."
    ]
    if origin:
        sentences.append(f"The noise was estimated from {origin}.")
    if record.is_tested and rate:
        sentences.append(
            "The number of sources was the most probable one under a model of that "
            "noise and of the head model's error. Each had to pass a test, at a "
            f"nominal false-alarm rate of {rate:g} over all places and times."
        )
    elif rate:
        sentences.append(
            "The number of sources followed from the options, not from a test."
        )
    sentences += p_value_sentences(record) + region_sentences(record)
    if options.get("refit"):
        sentences.append("The image was reduced to dipoles, which were fitted anew.")
    sentences += guidance_sentences(options)
    if record.set_aside is not None and record.set_aside.any():
        sentences.append(
            f"{record.set_aside.sum()} samples were set aside as artefacts."
        )
    return sentences


def guidance_sentences(options: dict) -> list[str]:
    """Say what the user told the search."""
    sentences = []
    if options.get("known") is not None:
        sentences.append("Some positions were fixed beforehand.")
    if options.get("symmetric"):
        sentences.append("Sources were constrained to mirrored pairs or the midline.")
    if options.get("within") is not None:
        sentences.append(
            f"Only a region of {sum(options['within'])} points was reported."
        )
    return sentences
