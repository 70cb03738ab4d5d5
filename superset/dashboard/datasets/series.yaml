table_name: series
description: What the filters offer. All three sort by `place`, since each takes its first value before it hears of the
  others.
schema: forecomb
columns:
- {column_name: job, type: TEXT, groupby: true, filterable: true}
- {column_name: series, type: TEXT, groupby: true, filterable: true}
- {column_name: level, type: TEXT, groupby: true, filterable: true}
- {column_name: is_total, type: BOOLEAN, groupby: true, filterable: true}
metrics:
- {metric_name: place, expression: 'min(concat_ws(chr(1), job, level <> ''total'', not is_total, lpad(length(level)::text,
    4), level, series) collate "C")'}
database_uuid: 5fbb600a-8569-52cf-ad6f-93015ecabc61
uuid: 5033c238-27b0-5b36-ad98-84eeba785404
version: 1.0.0
