slice_name: Last year
description: The sum of its actuals a year earlier.
viz_type: big_number_total
params: {viz_type: big_number_total, metric: Horizon last year, y_axis_format: SMART_NUMBER, header_font_size: 0.6}
dataset_uuid: 991f038d-95c6-50d7-9927-3877ed0133ce
uuid: a93e30d1-859f-5b8f-bb49-4d5b92ca0d00
version: 1.0.0
