"""The codes of a result."""

from typing import Literal

Verdict = Literal["positive", "negative", "excluded", "manual_review"]
Shape = Literal["notch", "slur", "none"]
StType = Literal["ascending", "horizontal_descending"]
SlurForm = Literal["shoulder", "gentle"]
Priority = Literal["urgent", "high"]
PatternGrade = Literal["distinct", "subtle"]
MorphologyType = Literal["A", "B", "C"]

EXCLUSION_REASONS = ("wide_qrs", "paced", "pre_excitation")
REVIEW_REASONS = (
    "flat_lead",
    "clipped_lead",
    "noise",
    "too_few_beats",
    "no_dominant_beat",
    "implausible_gain",
    "flutter",
    "fragmented_qrs",  # Moilanen's check: more than two peaks almost as high as R
    "inconsistent_leads",  # the limb leads contradict each other
    "invalid_signal",  # the file itself marks leads as test data, disconnected, invalid or uncalibrated
    "low_sampling_rate",
    "inverted_signal",  # every lead seems to have the wrong sign
    "coarse_resolution",
)
# In the order of reporting. A code that is also a reason is a caution when it cannot change the verdict.
CAUTIONS = (
    "st_elevation",
    "brugada_type_1",
    "infarct_signs",  # pathological Q waves or inverted T waves
    "osborn_like",  # J waves with a slow rate and a long QT, as in hypothermia
    "lbbb_shape",
    "lead_reversal",
    "irregular_rhythm",
    "ectopic_beats",
    "low_bandwidth",
    "coarse_resolution",
    "sequential_leads",  # the leads were recorded one group after another
    "child",
    "flat_lead",
    "clipped_lead",
    "noise",
    "median_only",  # the input has no rhythm strip, so rhythm and noise went unchecked
    "no_cart_median",  # the cart's median was asked for, but the file has none and ours was used
    "nonstandard_leads",  # limb electrodes on the torso, or 12 leads derived from another system
    "uncertain_scale",  # the sampling rate or the unit was inferred, or is contradicted
    "questionable_data",  # a failed checksum, missing samples, or the file's own mark
    "simulated_data",
    "uncertain_identity",  # an embedded file's name or sex is not that of its message
)
OBSERVATIONS = (
    "inferior_notch",
    "high_jp",  # 0.2 mV or more in two leads
    "horizontal_descending_st",
    "both_territories",
    "low_t_r_ratio",
    "pause_augmentation",  # the J wave grows after a pause
    "arrest_indication",  # the order names cardiac arrest, VF or polymorphic VT
    "jp_change",  # since the prior ECG
)
# Each of these makes a result `urgent`: the first come with ST elevation, and the rest are the modified Sgarbossa rule.
SGARBOSSA_SIGNS = ("concordant_elevation", "concordant_depression", "excessive_discordance")
INJURY_SIGNS = ("reciprocal_depression", "q_waves", "convex_st", "inverted_t", "marked_elevation", *SGARBOSSA_SIGNS)
# Each of these gives the priority `high`.
HIGH_PRIORITY_FINDINGS = (
    "brugada_type_1",
    "giant_j_wave",
    "indication",
    "high_jp_flat_st",
    "high_inferior_notch",
    "jp_change",
    "pause_augmentation",
)
# Why a lead does not qualify.
LEAD_REJECTIONS = (
    "no_prominent_r",
    "s_wave",
    "smooth_downslope",
    "low_jp",
    "high_on_r",
    "below_baseline",
    "slurs_not_counted",
    "outside_limits",  # the criteria set's own limits on duration or amplitude
    "bad_signal",
)
