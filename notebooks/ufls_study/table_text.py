"""The words of the published tables: headings, names in cells, and captions."""

# A column that is not listed is spelt out from its name.
HEADINGS = {
    "df_ss_hz": "Final deviation (Hz)",
    "tls_pct": "TLS (% of gross load)",
    "tls_net_pct": "TLS (% of net load)",
    "mae_hz": "Mean error (Hz)",
    "max_hz": "Largest error (Hz)",
    "coi_max_hz": "Largest error at the centre of inertia (Hz)",
    "objective": "Objective (eq. 15)",
    "der_pct": "DER (% of load)",
    "t_gov_s": "Governor lag (s)",
    "gain_pu": "Governor gain (pu)",
    "beta_seed": "Seed of the draw",
    "xd_prime": "Transient reactance",
    "gamma1": "Weight on the nadir",
    "gamma2": "Weight on TLS",
    "gamma3": "Weight on final deviation",
    "reproduced": "Ours",
    "reproduced_net": "Ours, over net load",
    "fitted": "Used to fix the model",
    "within_tolerance": "Within 0.1 Hz or 3 points",
    "likely_cause": "Cause of the miss",
    "paper_clock": "In time steps",
    "replay_clock": "In continuous time",
    "below_aos_pct": "Below AOS (%)",
    "largest_gap_pct": "Largest gap (%)",
    "matches": "Matches",
    "matches_gross": "Matches, with TLS over gross load",
}
# A heading that starts with one of these is the rest of it, from that simulation.
SOURCES = {"replay": "Replay", "linear": "Linear", "andes": "ANDES", "paper": "Paper"}
ABBREVIATIONS = {"aos": "AOS", "tls": "TLS", "der": "DER", "ufls": "UFLS", "andes": "ANDES"}
UNITS = {"hz": "Hz", "pct": "%", "mw": "MW", "s": "s", "pu": "pu"}
# The columns whose cells are keys, and how those are printed.
KEY_COLUMNS = ("method", "row", "scenario", "case", "design", "condition")
KEYS = {
    "aos": "AOS",
    "ideal": "Ideal",
    "conventional": "Conventional",
    "robust": "Robust",
    "without_ufls": "Without UFLS",
    "with_ufls": "With UFLS",
    "case1": "Case I",
    "case2": "Case II",
    "case3": "Case III",
    "case4": "Case IV",
    "case4_no_der": "Case IV without DER",
    "stepped": "Power stepped",
    "tripped": "Tripped, constant power",
    "tripped_impedance": "Tripped, impedance",
}

_TLS = "TLS is the total load shed."
_WORST = f"Each number is the worst over the outages. AOS is the average of the optimal set points. {_TLS}"
_CASES = {
    "case1": "Case I, without distributed generation (the paper's Table II)",
    "case2": "Case II, with distributed generation (the paper's Table III)",
    "case3": "Case III, with distributed generation and less inertia (the paper's Table IV)",
    "case4": "Case IV, with distributed generation and fixed thresholds (the paper's Table V)",
    "case4_no_der": "Case IV without distributed generation",
}
CAPTIONS = {
    **{name: f"{title}. {_WORST}" for name, title in _CASES.items()},
    **{f"{name}_replay": f"{KEYS[name]}, replayed in continuous time. {_WORST}" for name in _CASES},
    **{f"robust_{name}": f"The robust design for {KEYS[name]}, in continuous time. {_TLS}" for name in _CASES},
    "calibration": f"The machines that best give the paper's conventional row of Table II, at each lag. {_TLS}",
    "outage_choices": f"The conventional scheme after each loss of about a quarter of the generation. {_TLS}",
    "reading": "What the paper leaves out, as inferred from its conventional rows.",
    "beta_draws": f"The conventional row of Case II over random draws of distributed generation (DER). {_TLS}",
    "validation": "The linear model's error in frequency against ANDES, on 9 buses (the paper's Table I).",
    "validation_variants": f"The linear model's error against ANDES under each modelling choice. {_TLS}",
    "validation_comparison": "The paper's Table I, against PSAT, beside ours, against ANDES.",
    "pareto": f"The Ideal setting for one outage of Case I, under each set of weights (the paper's Fig. 4). {_TLS}",
    "gamma1": f"The Ideal setting for one outage of Case I, as the weight on the nadir changes. {_TLS}",
    "paper_comparison": f"The numbers of the paper's Tables II to V beside ours. {_TLS}",
    "claims": "The paper's claims, each tested on the exported settings.",
    "sensitivity_readings": "How many of the 27 numbers of Tables III to V match, under each reading and draw.",
    "sensitivity_cases": f"Cases II to IV under each reading and draw. {_WORST}",
    "sensitivity_steps": f"One outage of Case I at three time steps, each replayed in continuous time. {_TLS}",
    "nonlinear_check": "Case I's settings in ANDES: collapses, and the linear model's error in the other runs.",
    "nonlinear_metrics": f"Case I in the linear model and in ANDES: the worst over the outages that survive. {_TLS}",
    "nonlinear_single_units": "The loss of each unit under Case I's AOS settings, in the linear model and in ANDES.",
    "robust_objective": "The worst objective (eq. 15) over each case's outages, in continuous time.",
    "robust_textbook": "The conventional scheme and the robust design on the 39-bus system with textbook governors.",
    "robust_textbook_stages": "The stages of the robust design for the 39-bus system with textbook governors.",
    "robust_margins": "How each robust design bears errors in its data.",
    "robust_andes": f"Robust designs in the linear model and in ANDES. {_TLS}",
    "day_ahead_intervals": "The schedule for a synthetic day, interval by interval.",
    "day_ahead_schemes": "The schedule for a synthetic day, against one scheme all day.",
}


def heading(column: str) -> str:
    """Write a column's name as a heading: `replay_df_ss_hz` is "Replay: final deviation (Hz)"."""
    if column in HEADINGS:
        return HEADINGS[column]
    source, _, rest = column.partition("_")
    if source in SOURCES and rest:
        inner = heading(rest)
        return f"{SOURCES[source]}: {inner if inner[:2].isupper() else inner[:1].lower() + inner[1:]}"
    *words, last = column.split("_")
    words.append(f"({UNITS[last]})" if words and last in UNITS else last)
    text = " ".join(ABBREVIATIONS.get(word, word) for word in words)
    return text[:1].upper() + text[1:]


def cell_text(value: object, column: str) -> str:
    """Write a cell that is not a decimal number."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column == "metric":
        return "TLS (%)" if value == "tls_pct" else heading(str(value))
    return KEYS.get(str(value), str(value)) if column in KEY_COLUMNS else str(value)
