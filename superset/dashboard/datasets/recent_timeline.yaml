table_name: recent_timeline
description: About the last 60 periods of each series, and its future. Filter it by series.
schema: forecomb
sql: |
  select job, series, t.level, period, actual, forecast, lo_80, hi_80, last_year, future
  from forecomb.timeline t
  join forecomb.series s using (job, series)
  where period >= s.last_period - (s.last_period - s.first_period) * least(60.0 / greatest(s.n, 1), 1)
main_dttm_col: period
columns:
- {column_name: job, type: TEXT, groupby: true, filterable: true}
- {column_name: series, type: TEXT, groupby: true, filterable: true}
- {column_name: level, type: TEXT, groupby: true, filterable: true}
- {column_name: period, type: TIMESTAMP, is_dttm: true, groupby: true, filterable: true}
- {column_name: actual, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: forecast, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: lo_80, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: hi_80, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: last_year, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: future, type: BOOLEAN, groupby: true, filterable: true}
metrics:
- {metric_name: Actual, expression: max(actual)}
- {metric_name: Forecast, expression: max(forecast)}
- {metric_name: Forecast__yhat_lower, expression: max(lo_80)}
- {metric_name: Forecast__yhat_upper, expression: max(hi_80)}
- {metric_name: Last year, expression: max(last_year) filter (where future)}
- {metric_name: Horizon, expression: sum(forecast) filter (where future)}
- {metric_name: Horizon last year, expression: case when bool_and(last_year is not null) filter (where future) then sum(last_year)
    filter (where future) end}
- {metric_name: Change, expression: 'case when bool_and(last_year is not null) filter (where future) then sum(forecast -
    last_year) filter (where future) / nullif(abs(sum(last_year) filter (where future)), 0) end'}
- {metric_name: Error, expression: 'sum(abs(actual - forecast)) / nullif(sum(abs(actual)) filter (where forecast is not
    null), 0)'}
database_uuid: 5fbb600a-8569-52cf-ad6f-93015ecabc61
uuid: 991f038d-95c6-50d7-9927-3877ed0133ce
version: 1.0.0
