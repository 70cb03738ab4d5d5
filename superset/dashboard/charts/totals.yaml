slice_name: Totals at this level
description: The largest series of the level, without those that have stopped.
viz_type: table
params:
  viz_type: table
  query_mode: aggregate
  groupby: [series]
  metrics: [Horizon, Next period, From overrides]
  timeseries_limit_metric: Horizon
  order_desc: true
  adhoc_filters:
  - {expressionType: SQL, clause: WHERE, sqlExpression: not stale}
  row_limit: 200
  show_cell_bars: true
  column_config:
    Horizon: {d3NumberFormat: ',.0f', d3SmallNumberFormat: .2~r, showCellBars: true}
    Next period: {d3NumberFormat: ',.0f', d3SmallNumberFormat: .2~r, showCellBars: false}
    From overrides: {d3NumberFormat: ',.0f', d3SmallNumberFormat: .2~r, showCellBars: false}
dataset_uuid: 34222316-1668-5202-8b79-301da9be6aa8
uuid: 18bf93d5-4ae6-5bbd-9384-7eea5ac9d186
version: 1.0.0
