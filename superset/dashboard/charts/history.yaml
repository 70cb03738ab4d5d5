slice_name: History, forecast and 80% interval
description: Past forecasts were made one step ahead. Superset draws metrics named __yhat_lower and __yhat_upper as a band.
viz_type: mixed_timeseries
params:
  viz_type: mixed_timeseries
  metrics: [Forecast, Forecast__yhat_lower, Forecast__yhat_upper]
  metrics_b: [Actual, Last year]
  seriesType: line
  seriesTypeB: line
  yAxisIndex: 0
  yAxisIndexB: 0
  row_limit_b: 10000
  y_axis_format: SMART_NUMBER
  truncateYAxis: true
  opacity: 0.25
  showTooltipTotal: false
  x_axis: period
  time_grain_sqla: null
  row_limit: 10000
  rich_tooltip: true
  show_legend: true
  legendOrientation: top
  x_axis_time_format: smart_date
  tooltipTimeFormat: smart_date
dataset_uuid: 991f038d-95c6-50d7-9927-3877ed0133ce
uuid: 23adbb26-d4d5-5ee4-8cae-eef60ef7e1e4
version: 1.0.0
