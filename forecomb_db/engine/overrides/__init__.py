"""What planners' numbers make of published forecasts. The models, weights and reconciliation never see them."""
