slice_name: Leaderboard
description: Every method, over all series and steps. A positive bias is a forecast that was too low.
viz_type: table
params:
  viz_type: table
  query_mode: raw
  all_columns: [rank, method, wape, bias_share, mase]
  order_by_cols: ['["rank", true]']
  row_limit: 200
  show_cell_bars: false
  column_config:
    wape: {d3NumberFormat: .1%, d3SmallNumberFormat: .1%, customColumnName: WAPE}
    bias_share: {d3NumberFormat: +.1%, d3SmallNumberFormat: +.1%, customColumnName: bias}
    mase: {d3NumberFormat: .3f, d3SmallNumberFormat: .3f, customColumnName: MASE}
dataset_uuid: 009fed3d-cd88-56ef-8903-0c6ed04163fc
uuid: aec4ae47-3d6b-500a-b6ce-02b890b768a7
version: 1.0.0
