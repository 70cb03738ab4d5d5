table_name: alerts
description: The current alerts.
schema: forecomb
main_dttm_col: period
columns:
- {column_name: job, type: TEXT, groupby: true, filterable: true}
- {column_name: series, type: TEXT, groupby: true, filterable: true}
- {column_name: period, type: TIMESTAMP, is_dttm: true, groupby: true, filterable: true}
- {column_name: kind, type: TEXT, groupby: true, filterable: true}
- {column_name: message, type: TEXT, groupby: true, filterable: true}
metrics: []
database_uuid: 5fbb600a-8569-52cf-ad6f-93015ecabc61
uuid: 423bde31-777b-5c31-9e03-117e8cc1b5bb
version: 1.0.0
