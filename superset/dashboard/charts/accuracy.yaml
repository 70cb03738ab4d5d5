slice_name: Error over time, published and best three
description: WAPE one step ahead, over all series of the job.
viz_type: echarts_timeseries_line
params:
  viz_type: echarts_timeseries_line
  metrics: [WAPE]
  groupby: [method]
  adhoc_filters:
  - {expressionType: SQL, clause: WHERE, sqlExpression: step = 1 and kind <> 'override'}
  truncate_metric: true
  y_axis_format: .1%
  showTooltipTotal: false
  x_axis: period
  time_grain_sqla: null
  row_limit: 10000
  rich_tooltip: true
  show_legend: true
  legendOrientation: top
  x_axis_time_format: smart_date
  tooltipTimeFormat: smart_date
dataset_uuid: 19fd3aa6-0dbd-5c0f-aae5-7d4d6aeed3de
uuid: 7dfa90a9-4b7f-5bc1-a7fe-4cb22546ccb9
version: 1.0.0
