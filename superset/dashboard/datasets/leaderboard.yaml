table_name: leaderboard
description: Each method over the whole job.
schema: forecomb
columns:
- {column_name: job, type: TEXT, groupby: true, filterable: true}
- {column_name: rank, type: INTEGER, groupby: true, filterable: true}
- {column_name: method, type: TEXT, groupby: true, filterable: true}
- {column_name: kind, type: TEXT, groupby: true, filterable: true}
- {column_name: n, type: INTEGER, groupby: true, filterable: true}
- {column_name: wape, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: bias_share, type: DOUBLE PRECISION, groupby: true, filterable: true}
- {column_name: mase, type: DOUBLE PRECISION, groupby: true, filterable: true}
metrics: []
database_uuid: 5fbb600a-8569-52cf-ad6f-93015ecabc61
uuid: 009fed3d-cd88-56ef-8903-0c6ed04163fc
version: 1.0.0
