table_name: leaders_by_period
description: Accuracy by period of the published method, whose relative_mase is 1, and of the best three.
schema: forecomb
sql: |
  select a.*
  from forecomb.accuracy_by_period a
  join forecomb.leaderboard l using (job, method)
  where l.rank <= 3 or l.relative_mase = 1
main_dttm_col: period
columns:
- {column_name: job, type: TEXT, groupby: true, filterable: true}
- {column_name: method, type: TEXT, groupby: true, filterable: true}
- {column_name: kind, type: TEXT, groupby: true, filterable: true}
- {column_name: period, type: TIMESTAMP, is_dttm: true, groupby: true, filterable: true}
- {column_name: step, type: INTEGER, groupby: true, filterable: true}
- {column_name: n, type: INTEGER, groupby: true, filterable: true}
- {column_name: wape, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: bias_share, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: mase, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: volume, type: DOUBLE PRECISION, groupby: true, filterable: true}
metrics:
- {metric_name: WAPE, expression: 'sum(wape * volume) / nullif(sum(volume), 0)'}
database_uuid: 5fbb600a-8569-52cf-ad6f-93015ecabc61
uuid: 19fd3aa6-0dbd-5c0f-aae5-7d4d6aeed3de
version: 1.0.0
