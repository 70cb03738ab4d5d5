"""Figures printed in the papers. M4's official scores are in the data folder, under these entry numbers."""

Nn3Table = dict[str, tuple[tuple[float, float], tuple[float, float] | None]]

SCUM_ENTRY, JAGANATHAN_ENTRY = "36", "72"

# Petropoulos and Svetunkov (2020), Table 4: by how many percent each member's sMAPE exceeds SCUM's.
SCUM_EXCESS = {
    "yearly": {"ets": 12.3, "ces": 10.8, "arima": 11.0, "dotm": 0.1},
    "quarterly": {"ets": 5.1, "ces": 8.0, "arima": 6.5, "dotm": 3.0},
    "monthly": {"ets": 5.2, "ces": 6.7, "arima": 4.6, "dotm": 3.6},
    "weekly": {"ets": 5.5, "ces": 21.4, "arima": 0.7, "dotm": 14.6},
    "daily": {"ets": 4.5, "ces": 2.1, "arima": 7.1, "dotm": 2.2},
    "hourly": {"ets": 10.5, "ces": 124.2, "arima": 4.3, "dotm": 6.2},
}

# Segura-Heras et al. (2022): sMAPE in Table 10, and on yearly data in Table 5.
COMBEB = {
    "yearly": 13.66,
    "quarterly": 10.10,
    "monthly": 12.81,
    "weekly": 9.02,
    "daily": 3.03,
    "hourly": 13.46,
}
COMBEB_RIVALS = {"combeb": 13.66, "ow_ts": 14.69, "ow_tsp": 14.74}

# The NN3 study's Tables 1 and 2: sMAPE and relative MSE with searched parameters, then with fixed ones.
NN3_ONE_STEP: Nn3Table = {
    "naive": ((18.7, 1.0), None),
    "ma": ((15.9, 0.78), (17.6, 1.2)),
    "ses": ((15.9, 0.77), (17.4, 0.89)),
    "taylor": ((16.0, 0.74), (17.4, 0.88)),
    "polynomial": ((45.1, 13.0), (217.7, 95.4)),
    "theta": ((16.1, 0.79), (17.4, 0.89)),
    "arima": ((15.6, 0.68), (15.6, 0.69)),
    "mlp": ((17.0, 1.2), None),
    "mean": ((15.6, 0.87), (50.1, 2.28)),
    "best_share_12": ((14.8, 0.65), (15.7, 0.7)),
    "var_12": ((14.4, 0.59), (15.4, 0.64)),
    "outperformance_12": ((17.2, 13.9), (16.4, 0.79)),
    "pool2_12": ((14.2, 0.61), (15.6, 0.68)),
    "pool3_12": ((13.8, 0.59), (15.4, 0.63)),
}
NN3_MULTI_STEP: Nn3Table = {
    "ma": ((20.26, 1.83), (21.82, 4.04)),
    "ma_direct": ((18.08, 0.8), (18.09, 0.8)),
    "ses": ((22.54, 0.86), (24.44, 0.88)),
    "ses_direct": ((20.07, 0.82), (21.67, 0.84)),
    "taylor": ((31.15, 1.7), (21.74, 0.84)),
    "taylor_direct": ((17.91, 0.74), (23.93, 0.86)),
    "theta": ((23.58, 2.14), (23.63, 1.96)),
    "theta_direct": ((22.05, 2.09), (22.86, 2.08)),
    "mlp": ((16.32, 0.9), None),
    "mlp_direct": ((20.9, 1.3), None),
    "arima": ((20.36, 0.81), (19.21, 0.81)),
    "polynomial": ((78.48, 5.03), (524.1, 1215)),
    "mean": ((19.48, 0.8), (88.33, 9.45)),
    "best_share": ((19.52, 0.76), (18.98, 0.81)),
    "var": ((24.52, 1.11), (19.44, 0.8)),
    "outperformance": ((28.0, 1.19), (25.69, 1.6)),
    "pool2": ((20.68, 1.08), (17.98, 0.78)),
    "pool3": ((24.36, 1.25), (17.08, 0.75)),
}
NN3_SHORTEST = 60
"""Table 2 takes only the series longer than this."""
