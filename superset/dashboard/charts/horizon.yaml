slice_name: Horizon total
description: The sum of the series' newest forecasts.
viz_type: big_number_total
params: {viz_type: big_number_total, metric: Horizon, y_axis_format: SMART_NUMBER, header_font_size: 0.6}
dataset_uuid: 991f038d-95c6-50d7-9927-3877ed0133ce
uuid: 03e6f8ef-6a9e-556f-bccf-5aa115191d24
version: 1.0.0
