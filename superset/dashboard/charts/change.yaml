slice_name: Change
description: The forecast against last year's actuals.
viz_type: big_number_total
params: {viz_type: big_number_total, metric: Change, y_axis_format: +.1%, header_font_size: 0.6}
dataset_uuid: 991f038d-95c6-50d7-9927-3877ed0133ce
uuid: 65f6721f-62a6-5b5f-bf9c-12b25f55b834
version: 1.0.0
