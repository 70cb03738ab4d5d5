table_name: latest_forecasts
description: Each series' newest forecasts.
schema: forecomb
main_dttm_col: period
columns:
- {column_name: job, type: TEXT, groupby: true, filterable: true}
- {column_name: series, type: TEXT, groupby: true, filterable: true}
- {column_name: level, type: TEXT, groupby: true, filterable: true}
- {column_name: period, type: TIMESTAMP, is_dttm: true, groupby: true, filterable: true}
- {column_name: step, type: INTEGER, groupby: true, filterable: true}
- {column_name: value, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: model_value, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: stale, type: BOOLEAN, groupby: true, filterable: true}
metrics:
- {metric_name: Next period, expression: sum(value) filter (where step = 1)}
- {metric_name: Horizon, expression: sum(value)}
- {metric_name: From overrides, expression: sum(value - model_value)}
database_uuid: 5fbb600a-8569-52cf-ad6f-93015ecabc61
uuid: 34222316-1668-5202-8b79-301da9be6aa8
version: 1.0.0
