slice_name: One-step error
description: The sum of absolute errors over the sum of actuals, in the periods drawn.
viz_type: big_number_total
params: {viz_type: big_number_total, metric: Error, y_axis_format: .1%, header_font_size: 0.6}
dataset_uuid: 991f038d-95c6-50d7-9927-3877ed0133ce
uuid: a5d58094-5810-5457-aadf-a45b7224046b
version: 1.0.0
