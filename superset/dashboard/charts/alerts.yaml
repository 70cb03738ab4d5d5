slice_name: Alerts
description: The job's current alerts, at every level.
viz_type: table
params:
  viz_type: table
  query_mode: raw
  all_columns: [period, series, kind, message]
  order_by_cols: ['["period", false]']
  row_limit: 1000
  table_timestamp_format: '%Y-%m-%d'
dataset_uuid: 423bde31-777b-5c31-9e03-117e8cc1b5bb
uuid: 6793e100-68a4-5093-a3a0-abea1fceff77
version: 1.0.0
