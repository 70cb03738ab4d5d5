dashboard_title: Forecasts
slug: forecomb
published: true
uuid: 5bdaaba9-0a41-5813-adac-23893eb94803
version: 1.0.0
metadata:
  cross_filters_enabled: false
  label_colors: {Actual: '#17202e', Forecast: '#1a5fb8', Forecast__yhat_lower: '#1a5fb8', Forecast__yhat_upper: '#1a5fb8',
    Last year: '#e69f00'}
  native_filter_configuration:
  - id: NATIVE_FILTER-job
    name: Job
    type: NATIVE_FILTER
    filterType: filter_select
    targets:
    - datasetUuid: 5033c238-27b0-5b36-ad98-84eeba785404
      column: {name: job}
    controlValues: {multiSelect: false, enableEmptyFilter: true, defaultToFirstItem: true, sortAscending: true, searchAllOptions: false}
    requiredFirst: true
    sortMetric: place
    cascadeParentIds: []
    defaultDataMask:
      extraFormData: {}
      filterState: {}
      ownState: {}
    scope:
      rootPath: [ROOT_ID]
      excluded: []
  - id: NATIVE_FILTER-level
    name: Level
    type: NATIVE_FILTER
    filterType: filter_select
    targets:
    - datasetUuid: 5033c238-27b0-5b36-ad98-84eeba785404
      column: {name: level}
    controlValues: {multiSelect: false, enableEmptyFilter: true, defaultToFirstItem: true, sortAscending: true, searchAllOptions: false}
    requiredFirst: true
    sortMetric: place
    cascadeParentIds: [NATIVE_FILTER-job]
    defaultDataMask:
      extraFormData: {}
      filterState: {}
      ownState: {}
    scope:
      rootPath: [ROOT_ID]
      excluded: [7, 8, 9]
  - id: NATIVE_FILTER-series
    name: Series
    type: NATIVE_FILTER
    filterType: filter_select
    targets:
    - datasetUuid: 5033c238-27b0-5b36-ad98-84eeba785404
      column: {name: series}
    controlValues: {multiSelect: false, enableEmptyFilter: true, defaultToFirstItem: true, sortAscending: true, searchAllOptions: true}
    requiredFirst: true
    sortMetric: place
    cascadeParentIds: [NATIVE_FILTER-job, NATIVE_FILTER-level]
    defaultDataMask:
      extraFormData: {}
      filterState: {}
      ownState: {}
    scope:
      rootPath: [ROOT_ID]
      excluded: [7, 8, 9, 6]
position:
  DASHBOARD_VERSION_KEY: v2
  ROOT_ID:
    id: ROOT_ID
    type: ROOT
    children: [GRID_ID]
  HEADER_ID:
    id: HEADER_ID
    type: HEADER
    meta: {text: Forecasts}
  GRID_ID:
    id: GRID_ID
    type: GRID
    parents: [ROOT_ID]
    children: [ROW-1, ROW-2, ROW-3, ROW-4]
  ROW-1:
    id: ROW-1
    type: ROW
    parents: [ROOT_ID, GRID_ID]
    children: [CHART-horizon, CHART-last_year, CHART-change, CHART-error]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-horizon:
    id: CHART-horizon
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-1]
    children: []
    meta: {chartId: 1, width: 3, height: 16, uuid: 03e6f8ef-6a9e-556f-bccf-5aa115191d24}
  CHART-last_year:
    id: CHART-last_year
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-1]
    children: []
    meta: {chartId: 2, width: 3, height: 16, uuid: a93e30d1-859f-5b8f-bb49-4d5b92ca0d00}
  CHART-change:
    id: CHART-change
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-1]
    children: []
    meta: {chartId: 3, width: 3, height: 16, uuid: 65f6721f-62a6-5b5f-bf9c-12b25f55b834}
  CHART-error:
    id: CHART-error
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-1]
    children: []
    meta: {chartId: 4, width: 3, height: 16, uuid: a5d58094-5810-5457-aadf-a45b7224046b}
  ROW-2:
    id: ROW-2
    type: ROW
    parents: [ROOT_ID, GRID_ID]
    children: [CHART-history]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-history:
    id: CHART-history
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-2]
    children: []
    meta: {chartId: 5, width: 12, height: 46, uuid: 23adbb26-d4d5-5ee4-8cae-eef60ef7e1e4}
  ROW-3:
    id: ROW-3
    type: ROW
    parents: [ROOT_ID, GRID_ID]
    children: [CHART-totals, CHART-alerts]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-totals:
    id: CHART-totals
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-3]
    children: []
    meta: {chartId: 6, width: 6, height: 34, uuid: 18bf93d5-4ae6-5bbd-9384-7eea5ac9d186}
  CHART-alerts:
    id: CHART-alerts
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-3]
    children: []
    meta: {chartId: 9, width: 6, height: 34, uuid: 6793e100-68a4-5093-a3a0-abea1fceff77}
  ROW-4:
    id: ROW-4
    type: ROW
    parents: [ROOT_ID, GRID_ID]
    children: [CHART-accuracy, CHART-leaderboard]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-accuracy:
    id: CHART-accuracy
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-4]
    children: []
    meta: {chartId: 7, width: 7, height: 48, uuid: 7dfa90a9-4b7f-5bc1-a7fe-4cb22546ccb9}
  CHART-leaderboard:
    id: CHART-leaderboard
    type: CHART
    parents: [ROOT_ID, GRID_ID, ROW-4]
    children: []
    meta: {chartId: 8, width: 5, height: 48, uuid: aec4ae47-3d6b-500a-b6ce-02b890b768a7}
