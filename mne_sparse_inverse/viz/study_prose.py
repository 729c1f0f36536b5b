"""Drafts of a study's Results and Methods."""

from typing import TYPE_CHECKING

import numpy as np

from .prose import (
    guidance_sentences,
    methods_paragraph,
    p_value_sentences,
    region_sentences,
    span_text,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..results.comparisons import Comparison
    from ..results.study_record import StudyRecord

FREEDMAN = (
    "Freedman and Lane, 1983, “A nonstochastic interpretation of reported significance "
    "levels”"
)


def results_paragraphs(
    study: "StudyRecord", table: "pd.DataFrame", tests: list["Comparison"]
) -> list[str]:
    """Describe the sources, and then each test by each source's longest span."""
    count, n_people = len(table), len(study.courses)
    if not count:
        return [f"No source was found that the {n_people} people shared."]
    sentences = [f"The {n_people} people shared {count} source{'s' * (count > 1)}."]
    for k, source in enumerate(table.to_dict("records"), 1):
        facts = [
            "MNI152 {mni152_x_mm:.0f}, {mni152_y_mm:.0f}, {mni152_z_mm:.0f} mm",
            "95% radius {confidence_radius_mm:.0f} mm",
            "p = {p_value:.2g}",
            *["replication {replication:.2f}"] * (not np.isnan(source["replication"])),
        ]
        place = "; ".join(facts).format_map(source)
        sentences.append(f"Source {k} lay in {source['region']}, at {place}.")
    return [" ".join(sentences), *map(_test_paragraph, tests)]


def effect_title(test: "Comparison") -> str:
    """Say what a test's effect is."""
    between, measure = test.between, test.contrast or "the mean over conditions"
    if between.column is None:
        title = f"the contrast {measure}"
    elif between.is_slope:
        title = f"the slope of {measure} on {between.column}, per standard deviation"
    elif len(between.pairs) == 1:
        groups = " minus ".join(between.pairs[0])
        title = f"the difference in {measure} by {between.column} ({groups})"
    else:
        title = f"the largest difference in {measure} by {between.column}"
    covariates = ", ".join(between.covariates)
    return title + f", adjusted for {covariates}," * bool(covariates)


def _test_paragraph(test: "Comparison") -> str:
    title, rows = effect_title(test), test.significant
    title = title[0].upper() + title[1:]
    if rows.empty:
        lowest = test.table["p_value"].min()
        text = f"{title} was significant in no source (lowest p = {lowest:.2g})."
        return " ".join([text, *test.caveats])
    size, parts = "r" if test.between.is_slope else "g", []
    for source, spans in rows.groupby("source"):
        row = spans.iloc[(spans["stop_s"] - spans["start_s"]).argmax()]
        others = len(spans) - 1
        parts.append(
            f"in source {source} at {span_text(row['start_s'], row['stop_s'])} ("
            + f"{row['groups']}, " * (len(test.between.pairs) > 1)
            + f"{row['effect_nAm']:.1f} nAm, 95% CI {row['low_nAm']:.1f} to "
            f"{row['high_nAm']:.1f}, {size} = {row['effect_size']:.2f}, "
            f"p = {row['p_value']:.2g})"
            + f" and in {others} shorter span{'s' * (others > 1)}"
            * bool(others)
        )
    return " ".join([f"{title} was significant {'; '.join(parts)}.", *test.caveats])


def study_methods(study: "StudyRecord", tests: list["Comparison"]) -> str:
    """Describe the analysis as a paper would."""
    record, options = study.sources, study.sources.options
    sentences = [
        f"The samples from {span_text(options['tmin'], options['tmax'])} were "
        "explained by dipoles whose places all people and conditions "
        f"({', '.join(study.conditions)}) shared in MNI space. They were fitted to the "
        "mean of all averages, and to the mean of any cluster that the averages formed "
        "along their principal components, so that no label of a condition or a group "
        "took part. Each person kept their own sensors, gain and noise. The mean at "
        "each source was tested with people as the random unit, at a false-alarm rate "
        f"of {options['false_alarm']:g} over all places and times.",
        *p_value_sentences(record),
        *region_sentences(record),
        *guidance_sentences(options),
    ]
    if np.isfinite(record.columns["replication"]).any():
        sentences.append(
            "Replication was the share of twenty random halves of the people in which "
            "the model placed a source within 25 mm."
        )
    if tests:
        counts = sorted({test.n_replicates for test in tests})
        spread = " to ".join(f"{n:,}" for n in sorted({counts[0], counts[-1]}))
        sentences.append(
            "The waveforms were fitted to each person's averages by least squares, and "
            "compared at every sample by a t statistic that allows unequal variances. "
            "P-values came from its maximum over sources and times, on the waveforms "
            f"as they were and smoothed, under {spread} sign flips of a contrast or "
            f"permutations of the people, so none is under {1 / counts[-1]:.2g}. Each "
            "comparison was corrected by itself. Effects are means over their "
            "significant spans, and so are biased upward."
        )
    if any(test.between.covariates for test in tests):
        sentences.append(f"The covariates' residuals were resampled ({FREEDMAN}).")
    return methods_paragraph(record, sentences)
