"""Make a hierarchy's forecasts add up. Unlike the other steps, this one sees all of a job's series at once.

`totals` and `regressors` build the totals from their items. `evidence` takes from each shard the little that
`origins` needs to reconcile one origin after another, by one of the `methods`. docs/hierarchies.md describes them.
"""
